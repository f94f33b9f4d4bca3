"""Checks for audible faults in a set that an export cannot correct."""

import numpy as np

from hrir.arrays import Ints
from hrir.diagnosis.laterality import lateral_rows, on_wrong_side
from hrir.dsp.onsets import itd_s
from hrir.errors import InputError, warn
from hrir.exchange.targets.needs import Target
from hrir.interpolation.neighbours import Neighbours
from hrir.sets.findings import naming_file, remedied_from
from hrir.sets.head_or_room import HEAD_RESPONSE_S, echo_share
from hrir.sets.response_set import ResponseSet

_JUDGED = 48  # directions
_LEAST_ITD_S = 150e-6
_ECHOES = 0.03
"""A larger share of the energy after `HEAD_RESPONSE_S` indicates room reflections."""


def require_head(data: ResponseSet, target: Target) -> None:
    if not data.is_binaural:
        count = len(data.receivers)
        raise InputError(
            f"{target.program} needs the two ears of a head, and this is a {data.kind} set of "
            f"{count} microphone{'s' * (count != 1)}. Export it without --for."
        )
    if len(data) and not Neighbours(data.points).one_listener:
        raise InputError(
            f"{target.program} needs a head at one place, and this set has several. In Python, "
            "`select` one by x_m and y_m and give it to `export_for`."
        )


def warn_of_sides(data: ResponseSet) -> None:
    """Warn if left and right are exchanged, or if the ITDs are too small for a head."""
    rows = _some(lateral_rows(data))
    if not len(rows):
        return
    if on_wrong_side(data, rows).mean() > 0.5:
        message = (
            "Left and right will be exchanged, because they are exchanged in the set. Before "
            "exporting, run `hrir process FILE --mirror` if the azimuths run clockwise, or use "
            "--swap-ears if the microphones are exchanged."
        )
        warn(naming_file(remedied_from(data.name, message) if data.recipe else message, data.path))
    if (itd := np.median(np.abs(itd_s(data.responses[rows], data.sample_rate_hz)))) < _LEAST_ITD_S:
        warn(
            f"Sources at the side have an ITD of only {1e6 * itd:.0f} µs, where a head gives over "
            "300 µs, so they will sound too near the middle. Use a set that still has its delays."
        )


def warn_of_room(data: ResponseSet) -> None:
    """Warn if a free-field set still contains room reflections or the speaker's response."""
    if not data.traits.by_direction:
        return
    rate, pairs = data.sample_rate_hz, data.responses[_some(np.arange(len(data)))]
    # What lies at the end of a shorter response has wrapped round from before its onset.
    if (share := echo_share(pairs, rate)) > _ECHOES and data.samples > 2 * HEAD_RESPONSE_S * rate:
        message = (
            f"{share:.0%} of the energy comes over {1e3 * HEAD_RESPONSE_S:g} ms after the direct "
            "sound. The room's echoes will colour every source, and they interpolate badly. "
            "Remove them with `hrir process FILE --reference REFERENCE`."
        )
        warn(naming_file(message, data.path))
    elif data.history.speaker == data.history.microphones == 1:
        message = (
            "The responses of the speaker and the microphones are still in the set, and will "
            "colour every source. Remove them with `hrir process FILE --reference REFERENCE`."
        )
        warn(naming_file(message, data.path))


def _some(rows: Ints) -> Ints:
    return rows[:: len(rows) // _JUDGED + 1]

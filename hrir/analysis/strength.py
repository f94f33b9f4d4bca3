"""The level that a set's sources would have at 10 m in the free field, which strength needs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.dsp.filter_bank import Bank
from hrir.errors import InputError, warn
from hrir.geometry.sphere import speed_in_m_s
from hrir.sets.findings import doubts
from hrir.sets.response_set import ResponseSet

_AT_10_M_DB = -20  # against 1 m
_UNLIKE_THE_REFERENCE = ("reference", "calibration", "diffuse_field", "swap_ears", "headphones")


def free_field_levels_db(
    data: ResponseSet, reference: ResponseSet | None, bank: Bank
) -> Floats | None:
    """(M, R, B) or (B,), on the scale of the set; NaN in a band that is not known.

    They come from `reference`, or else from the one that the set was processed with, if any.
    """
    steps = list(_steps(data.recipe))
    gain_db = sum(facts["gain_db"] for name, facts in steps if name == "gain") + _AT_10_M_DB
    if reference is not None:
        if changed := [name for name in data.history.steps if name in _UNLIKE_THE_REFERENCE]:
            raise InputError(
                f"The set {data.name!r} has been through the step {changed[0]}, so its level "
                "cannot be compared with the reference. Analyse the measured set (--set measured), "
                "or leave out the reference."
            )
        return np.asarray(_levels_at_1_m_db(data, reference, bank) + gain_db)
    facts = dict(steps).get("reference")
    if facts is None or not data.traits.in_room:
        return None
    # Without the range on record, no band is known to have been divided in full.
    return np.where(_within(bank, facts.get("range_hz", (0, 0))), gain_db, np.nan)


def _levels_at_1_m_db(data: ResponseSet, reference: ResponseSet, bank: Bank) -> Floats:
    # These take most of a second to import, and only the strength needs them.
    from hrir.processing.recipe import Recipe
    from hrir.processing.reference.free_field import FreeField
    from hrir.processing.reference.room import DirectSounds

    if reference.history.steps:
        raise InputError(
            f"The reference's set {reference.name!r} is processed. Give its measured set."
        )
    speed_m_s = speed_in_m_s(data.metadata)
    free = FreeField.serving(data, reference, "full", speed_m_s)
    if reference.metadata.get("simulated") and not data.metadata.get("simulated"):
        warn("The reference is a rehearsal, so the strength is not that of the real room.")
    for doubt in doubts(reference.findings or ()):
        warn(f"The reference is in doubt, and so is the strength. {doubt.statement}")
    sounds = DirectSounds(free, data.samples, data.sample_rate_hz, Recipe().most_boost_db)
    levels_db = np.full((*free.arrivals.shape, len(bank.bands_hz)), np.nan)
    for place, microphone in sounds.used():
        known = _within(bank, sounds.range_hz(place, microphone))
        levels_db[place, microphone, known] = bank.levels_db(sounds.at_1_m(place, microphone))[
            known
        ]
    return np.asarray(levels_db[free.partners])


def _within(bank: Bank, range_hz: tuple[float, float]) -> Mask:
    """(B,) which bands lie in a range, from their centre to their upper edge."""
    tops_hz = np.hypot(bank.bands_hz, bank.widths_hz / 2) + bank.widths_hz / 2
    return np.asarray((bank.bands_hz >= range_hz[0]) & (tops_hz <= range_hz[1]))


def _steps(recipe: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Every step that a set has been through, with its facts."""
    while recipe:
        yield from recipe.get("steps", {}).items()
        recipe = recipe.get("source", {})

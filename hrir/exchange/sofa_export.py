"""Exporting a set as a SOFA file, in the form that the most renderers load."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrir.errors import InputError, warn
from hrir.exchange.preparing import finite_blocks, prepared, written_blocks
from hrir.exchange.targets.compatibility import warn_of_makemhr, warn_of_renderers
from hrir.files import PathLike, check_export, refuse_suffix
from hrir.geometry.frames import LISTENER, ORIENTATION, SOURCE, canonical, columns, describe
from hrir.geometry.tolerances import least_turned, rounded
from hrir.sets.origins import counts
from hrir.sets.response_set import ResponseSet
from hrir.sofa import conventions
from hrir.sofa.conventions import HRIR, MIMO, SRIR
from hrir.sofa.extras import warn_of_lost, with_extras
from hrir.sofa.netcdf import write_sofa
from hrir.sofa.provenance import with_labels


@dataclass(frozen=True)
class Exported:
    """What an export wrote: the file or folder, and its SOFA convention or ``WAV``."""

    path: Path
    convention: str
    shape: tuple[int, ...]
    """The shape of the samples written; for a SOFA file, that of Data.IR."""
    left_out: int = 0
    """The number of positions that the convention could not hold."""
    origins: dict[str, int] | None = None
    """For a regridded set, the numbers of measured, interpolated and invented responses."""


def origins_in(data: ResponseSet) -> dict[str, int] | None:
    return None if data.origins is None else counts(data)


def export_sofa(
    data: ResponseSet,
    path: PathLike,
    *,
    convention: str | None = None,
    distance_m: float | None = None,
    sample_rate_hz: float | None = None,
    length_s: float | None = None,
    head_relative: bool = False,
    keep_delays: bool = False,
    force: bool = False,
) -> Exported:
    """Write a set as a SOFA (AES69) file, keeping its gain and time zero.

    Parameters
    ----------
    data
        The set, for instance from `open_set`.
    path
        The file, which gets exactly this name.
    convention
        By default it follows the kind: SimpleFreeFieldHRIR for a head, SingleRoomSRIR or
        SingleRoomMIMOSRIR for one or several speakers in a room, and GeneralFIR for the rest.
    distance_m
        Export only the sphere measured at this radius.
    sample_rate_hz
        Resample to this rate.
    length_s
        Shorten the responses to this length.
    head_relative
        Write room responses as SimpleFreeFieldHRIR, one per direction.
    keep_delays
        Write the set's `delays_s` to Data.Delay. By default they move into the responses.
    force
        Replace `path` if it exists.

    Returns
    -------
    Exported
        The ``path``, the ``convention``, the ``shape`` of Data.IR, and how many positions were
        ``left_out`` because the convention has no place for them. For a regridded set, also the
        counts of its ``origins``.

    Raises
    ------
    InputError
        If the set is empty, is not finite or does not fit the convention, if a value is out of
        range, or if `path` exists.

    Examples
    --------
    >>> points = hrir.make_points([(0, 0, 1), (90, 0, 1)])
    >>> omni = hrir.Receiver("omni", (0, 0, 0))
    >>> data = hrir.ResponseSet(np.eye(2, 64)[:, None], 48000, points, (omni,), kind="room")
    >>> hrir.export_sofa(data, "room.sofa", convention="GeneralFIR").shape
    (2, 1, 64)
    """
    path = check_export(path, force)
    refuse_suffix(path, (".wav",), "End its name in .sofa, or add --wav for a folder of WAV files.")
    data = prepared(data, distance_m, sample_rate_hz, length_s, keep_delays)
    name = conventions.choose(data, convention, head_relative)
    done, written = write_prepared(data, path, name)
    if name == HRIR and data.traits.by_direction:
        warn_of_makemhr(written)
    return done


def write_prepared(data: ResponseSet, path: Path, name: str) -> tuple[Exported, ResponseSet]:
    """Write a `prepared` set in the convention `name`. Also return the subset that was written."""
    count, emitters = len(data), 1
    if name == MIMO:
        data, emitters = _whole_poses(data)
    elif name == HRIR and data.traits.in_room:
        data = _one_per_direction(data)
    description, lost = with_extras(
        with_labels(conventions.description(data, name, emitters), data.labels),
        data,
        conventions.is_head_relative(data, name),
    )
    # Only a head is played as it stands.
    blocks = (written_blocks if data.is_binaural else finite_blocks)(data, emitters)
    if name == MIMO:
        blocks = (conventions.emitters_last(block, emitters) for block in blocks)
    write_sofa(path, description, blocks)
    warn_of_lost(lost, "the SOFA file that the set came from", path)
    warn_of_renderers(data, name)
    return Exported(path, name, description.shape, count - len(data), origins_in(data)), data


def _whole_poses(data: ResponseSet) -> tuple[ResponseSet, int]:
    """Keep the listener poses that were measured with every speaker, grouping rows by pose.

    Also returns the number of speakers.
    """
    speakers = np.unique(data.points["speaker"]).tolist()
    poses = map(tuple, rounded(columns(data.points, LISTENER + ORIENTATION)).tolist())
    visits: Counter[object] = Counter()  # A pose recurs where the speakers move.
    rows: dict[object, dict[int, int]] = {}
    for row, (pose, speaker) in enumerate(zip(poses, data.points["speaker"].tolist(), strict=True)):
        visits[pose, speaker] += 1
        rows.setdefault((pose, visits[pose, speaker]), {})[speaker] = row
    whole = [[each[s] for s in speakers] for each in rows.values() if len(each) == len(speakers)]
    remedy = f"export every response with --convention {SRIR}."
    if not whole:
        raise InputError(
            f"No listener pose has all {len(speakers)} speakers, as {MIMO} needs. "
            f"Measure the rest, or {remedy}"
        )
    if lacking := [each for each in rows.values() if len(each) < len(speakers)]:
        absent = data.points[[min(each.values()) for each in lacking[:5]]]
        absent["speaker"] = [min(set(speakers) - set(each)) for each in lacking[:5]]
        warn(
            f"Left out: {len(lacking)} of {len(rows)} listener poses, which lack a speaker "
            f"({'; '.join(describe(point, data.kind) for point in absent)}). "
            f"Measure those, or {remedy}"
        )
    return data.subset(np.ravel(whole)), len(speakers)


def _one_per_direction(data: ResponseSet) -> ResponseSet:
    """Of the rows that share a head-relative position, keep the one with the head turned least."""
    sources = canonical(columns(data.points, SOURCE).round(3))
    kept = np.sort(least_turned(sources, columns(data.points, ORIENTATION))[0])
    if len(kept) < len(data):
        warn(
            f"Left out: {len(data) - len(kept)} of {len(data)} responses, which repeat a direction "
            "as the head sees it. Each direction has the one with the head turned least; "
            f"--convention {SRIR}, without --head-relative, keeps them all."
        )
    return data.subset(kept)

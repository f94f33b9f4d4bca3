"""The speakers' orientations, which are those of an imported file or else face the listener.

Arrays called axes are (rows, 6): a speaker's view and up unit vectors in the room's frame.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.errors import InputError
from hrir.geometry.frames import LISTENER, SPEAKER, columns
from hrir.geometry.tolerances import SAME_M, distinct_rows, rounded
from hrir.sofa.netcdf import CARTESIAN, Description, Variable
from hrir.sofa.positions import read_speaker_axes
from hrir.sofa.variables import Variables

VARIABLES = ("SourceView", "SourceUp", "EmitterView", "EmitterUp")
NOTE = "SpeakerFacing"
"""The global attribute that says whether the orientations were imported or assumed."""
IMPORTED = {NOTE: "As in the SOFA file that the set came from."}
KEPT = "speaker_views"
"""The metadata key, after ``sofa_``, that stores imported axes by speaker and position."""

_ASSUMED = {NOTE: "Assumed, not measured: each speaker faces the middle of the listener's places."}
_UNTURNED = (1, 0, 0, 0, 0, 1)
_MOST_KEPT = 64  # They are metadata, which people read.


def towards_listener(points: Table) -> Floats:
    """Orient each speaker upright, facing the mean of the listener positions measured with it.

    A speaker does not turn to follow the listener. One that stands at that mean faces +x, and one
    straight above or below it has its top towards +x.
    """
    speaker, listeners_m = _speakers(points)[1], columns(points, LISTENER)
    once = distinct_rows(np.column_stack([speaker, listeners_m]))
    sums_m = np.zeros((speaker.max() + 1, 3))
    np.add.at(sums_m, speaker[once], listeners_m[once])
    middles_m = sums_m / np.bincount(speaker[once])[:, None]
    view = _unit(middles_m[speaker] - columns(points, SPEAKER), SAME_M)
    up = _unit((0, 0, 1) - view[:, 2:] * view, 1e-6)
    return np.hstack([view, np.cross(view, np.cross(up, view))])


def with_facing(plain: Description, points: Table, imported: Floats | None = None) -> Description:
    """Add the speakers' orientations: the `imported` axes, or else those of `towards_listener`."""
    axes = (towards_listener(points) if imported is None else imported).round(12) + 0.0
    by_pose = axes.reshape(-1, plain.dimensions["E"], 6)
    fixed = bool((by_pose == by_pose[0]).all())
    by_pose = by_pose[:1] if fixed else by_pose
    if "E" in plain.sample_dimensions:
        owner, dimensions, values = "Emitter", "ECI" if fixed else "ECM", np.moveaxis(by_pose, 0, 2)
    else:
        owner, dimensions, values = "Source", "IC" if fixed else "MC", by_pose[:, 0]
    variables = {
        f"{owner}View": Variable(dimensions, values[:, :3], CARTESIAN),
        f"{owner}Up": Variable(dimensions, values[:, 3:]),
    }
    return replace(
        plain,
        attributes={**plain.attributes, **(_ASSUMED if imported is None else IMPORTED)},
        variables={**plain.variables, **variables},
    )


def read_facing(file: Variables, points: Table, emitters: int) -> dict[str, Any] | None:
    """Read the speakers' orientations as a metadata entry under `KEPT`.

    The result is empty if they are defaults that an export recreates. It is None if they are
    absent, are one vector for the whole file, or cannot be tabulated by speaker and position.
    """
    try:
        axes = read_speaker_axes(file, len(points) // emitters, emitters)
    except InputError:
        return None
    if axes is None:
        return None
    own, noted = file.attributes.get("APIName") == "hrir", NOTE in file.attributes
    if own and noted and np.allclose(axes, towards_listener(points), atol=1e-6):
        return {}
    # The default says nothing of several emitters, and hrir 0.1 wrote it for every speaker.
    unsaid = emitters > 1 or (own and not noted and "SpeakerNumber" in file)
    if unsaid and "EmitterView" not in file and np.allclose(axes, _UNTURNED):
        return {}
    speakers, speaker = _speakers(points)
    table = np.empty((len(speakers), 6))
    table[speaker] = axes
    if (
        (emitters == 1 and (axes == axes[0]).all())
        or len(table) > _MOST_KEPT
        or not np.allclose(table[speaker], axes, atol=1e-6)
    ):
        return None
    return {KEPT: {"speakers": speakers.tolist(), "axes": (table.round(12) + 0.0).tolist()}}


def kept_axes(kept: Mapping[str, Any], points: Table) -> Floats | None:
    """Look up each row's axes in a `KEPT` entry. Return None if a speaker is new or has moved."""
    speakers, speaker = _speakers(points)
    try:
        table = dict(zip(map(tuple, kept["speakers"]), kept["axes"], strict=True))
        axes = np.array([table[tuple(each)] for each in speakers.tolist()], float)
    except (LookupError, TypeError, ValueError):
        return None
    return axes[speaker] if axes.shape[1:] == (6,) and np.isfinite(axes).all() else None


def _speakers(points: Table) -> tuple[Floats, Ints]:
    """Find the (K, 4) distinct speaker numbers and positions, and each row's index into them."""
    keys = rounded(columns(points, ("speaker", *SPEAKER)))
    speakers, which = np.unique(keys, axis=0, return_inverse=True)
    return speakers, which.ravel()


def _unit(vectors: Floats, shortest: float) -> Floats:
    """Normalise vectors. Those no longer than `shortest` become +x."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(lengths > shortest, vectors / np.maximum(lengths, shortest), (1, 0, 0))

"""Exporting a set as SimpleFreeFieldHRIR, in the form that the most renderers load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.files import PathLike, check_output
from hrir.geometry.frames import SOURCE, canonical, columns
from hrir.sofa.delays import with_delays_applied
from hrir.sofa.metadata import ZERO_CELSIUS_K, to_attributes
from hrir.sofa.netcdf import Description, Variable, write_sofa
from hrir.store.sets import ResponseSet

_CARTESIAN = {"Type": "cartesian", "Units": "metre"}
_SPHERICAL = {"Type": "spherical", "Units": "degree, degree, metre"}
# libmysofa refuses ears that are not opposite each other, so real positions are not written.
_NOMINAL_EARS_M = ((0, 0.09, 0), (0, -0.09, 0))
_SAME_DISTANCE_M = 5e-4


@dataclass(frozen=True)
class Exported:
    path: Path
    convention: str
    shape: tuple[int, ...]
    """Of Data.IR."""


def export_sofa(
    data: ResponseSet, path: PathLike, *, distance_m: float | None = None, force: bool = False
) -> Exported:
    """Write the set, or its positions at `distance_m`, under exactly the name `path`.

    Gain and time zero are kept. Delays held apart are moved into the responses.
    """
    path = check_output(path, force)
    if len(data) == 0 or 0 in data.responses.shape:
        raise InputError("The set holds no responses. Measure at least one position first.")
    if distance_m is not None:
        data = _at_distance(data, distance_m)
    data = with_delays_applied(data)
    description = _free_field_hrir(data)
    write_sofa(path, description, _finite_blocks(data))
    return Exported(path, description.attributes["SOFAConventions"], description.shape)


def _at_distance(data: ResponseSet, distance_m: float) -> ResponseSet:
    chosen = np.abs(data.points["distance_m"] - distance_m) <= _SAME_DISTANCE_M
    if not chosen.any():
        raise InputError(
            f"The set has no position at {distance_m:g} m. It has {_distances(data)}; "
            "give one of them with --distance."
        )
    return data.subset(chosen)


def _distances(data: ResponseSet) -> str:
    values = [f"{value:g}" for value in np.unique(data.points["distance_m"].round(3))]
    return ", ".join(values if len(values) <= 12 else [*values[:6], "...", values[-1]]) + " m"


def _free_field_hrir(data: ResponseSet) -> Description:
    count, receivers, samples = data.responses.shape
    if receivers != 2:
        raise InputError(
            f"SimpleFreeFieldHRIR holds exactly 2 receivers, the ears, and this set has "
            f"{receivers}. Export a set that was measured with two microphones."
        )
    sources = canonical(columns(data.points, SOURCE))
    if not np.isfinite(sources).all():
        raise InputError("A source position is NaN or infinite. Correct the set's positions.")
    _warn_of_renderers(data, sources)
    return Description(
        attributes={
            "Conventions": "SOFA",
            "SOFAConventions": "SimpleFreeFieldHRIR",
            "DataType": "FIR",
            "RoomType": "free field",
            "Version": "2.1",
            "SOFAConventionsVersion": "1.0",
            **to_attributes(data),
        },
        dimensions={"I": 1, "C": 3, "R": 2, "E": 1, "N": samples, "M": count},
        variables={
            "ListenerPosition": Variable("IC", (0, 0, 0), _CARTESIAN),
            "ListenerView": Variable("IC", (1, 0, 0), _CARTESIAN),
            "ListenerUp": Variable("IC", (0, 0, 1)),
            "ReceiverPosition": Variable("RCI", _NOMINAL_EARS_M, _CARTESIAN),
            "SourcePosition": Variable("MC", sources, _SPHERICAL),
            "EmitterPosition": Variable("ECI", (0, 0, 0), _CARTESIAN),
            "Data.SamplingRate": Variable("I", data.sample_rate_hz, {"Units": "hertz"}),
            "Data.Delay": Variable("IR", (0, 0)),
            **_temperature(data),
        },
    )


def _temperature(data: ResponseSet) -> dict[str, Variable]:
    given = data.metadata.get("temperature_c")
    if given is None:
        return {}
    try:
        kelvin = float(given) + ZERO_CELSIUS_K
    except (TypeError, ValueError):
        kelvin = math.nan
    if not 0 < kelvin < math.inf:
        raise InputError(f"temperature_c is {given!r}. Give a number of degrees Celsius.")
    return {"RoomTemperature": Variable("I", kelvin, {"Units": "kelvin"})}


def _warn_of_renderers(data: ResponseSet, sources: Floats) -> None:
    if np.ptp(sources[:, 2]) > 2 * _SAME_DISTANCE_M:
        warn(
            f"The set has several distances ({_distances(data)}), and some renderers use only one "
            "or mix them up. Export one at a time with --distance."
        )
    if sources[:, 2].min() <= 0:
        warn("A source is at distance 0, which renderers place in the centre. Give it a distance.")
    if repeated := len(sources) - len(np.unique(sources, axis=0)):
        warn(
            f"{repeated} of {len(sources)} positions repeat another as the listener sees it, and a "
            "renderer will use either. Export one listener position and speaker per direction."
        )
    if len(sources) == 1:
        warn("The set has one direction, which renderers will use for every source. Measure more.")
    first, second = data.receivers
    if first.position_m[1] < 0 < second.position_m[1]:
        warn(
            f"The first receiver, {first.name!r}, is on the right, but renderers play it to the "
            "left ear. List the left microphone first."
        )


def _finite_blocks(data: ResponseSet) -> Iterator[Floats]:
    for rows, block in data.blocks():
        sound = np.isfinite(block).all(axis=(1, 2))
        if not sound.all():
            row = rows.start + int(sound.argmin())
            azimuth, elevation, distance = columns(data.points, SOURCE)[row]
            raise InputError(
                f"The response at azimuth {azimuth:g}°, elevation {elevation:g}°, {distance:g} m "
                "holds NaN or infinity. Nothing was written; measure that position again."
            )
        yield block

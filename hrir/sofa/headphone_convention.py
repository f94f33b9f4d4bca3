"""The SimpleHeadphoneIR convention: one measurement for each seating, from each cup to its ear."""

from contextlib import suppress
from dataclasses import replace

from hrir.errors import InputError, warn
from hrir.geometry.frames import seating_points
from hrir.sets.response_set import ResponseSet
from hrir.sofa.metadata import OTHER
from hrir.sofa.netcdf import CARTESIAN, Description, Variable

HEADPHONES = "SimpleHeadphoneIR"
_FIGURES = {
    "sweep_start_hz": "SweepStartHz",
    "sweep_stop_hz": "SweepStopHz",
    "max_leak_db": "MaxLeakDB",
}
"""The metadata that the equaliser design needs, and the SOFA attribute that stores each."""


def require_fit(data: ResponseSet, name: str) -> None:
    """Refuse a convention that would pass headphones off as something else, or the reverse."""
    if name == HEADPHONES and not (data.traits.is_headphones and len(data.receivers) == 2):
        raise InputError(
            f"{HEADPHONES} holds the two sides of headphones, and this is a {data.kind} set with "
            f"{len(data.receivers)} receivers. Leave out --convention."
        )
    if data.traits.is_headphones and name not in (HEADPHONES, "GeneralFIR"):
        raise InputError(
            f"Headphones have no directions or places, which {name} needs. Leave out "
            "--convention and --head-relative."
        )


def as_headphones(general: Description, data: ResponseSet) -> Description:
    """Convert a GeneralFIR description to SimpleHeadphoneIR, with one emitter at each ear."""
    ears = Variable("RCI", [ear.position_m for ear in data.receivers], CARTESIAN)
    source = general.variables["SourcePosition"]
    kept = ("ListenerPosition", "Data.SamplingRate", "Data.Delay", "RoomTemperature")
    variables = {name: each for name, each in general.variables.items() if name in kept} | {
        "ReceiverPosition": ears,
        "EmitterPosition": Variable("ECI", ears.values, CARTESIAN),
        "SourcePosition": Variable("IC", (0, 0, 0), source.attributes),
    }
    texts = {
        "SOFAConventions": HEADPHONES,
        "SOFAConventionsVersion": "1.0",
        # Readers of SOFA 1.0 refuse a file that lacks these, and take them empty.
        **dict.fromkeys(("ListenerDescription", "SourceDescription", "SourceURI"), ""),
        **dict.fromkeys(("SourceManufacturer", "SourceModel"), ""),
        "ReceiverDescription": str(data.metadata.get("microphones", "")),
        "EmitterDescription": str(data.metadata.get("headphones", data.title)),
    } | {name: str(data.metadata[key]) for key, name in _FIGURES.items() if key in data.metadata}
    return replace(
        general,
        attributes={**general.attributes, **texts},
        dimensions={**general.dimensions, "E": 2},
        variables=variables,
    )


def as_seatings(data: ResponseSet, source: object) -> ResponseSet:
    """Number the rows of an imported headphone set as seatings, and restore its metadata."""
    if len(data.receivers) != 2:
        raise InputError(
            f"{source} has {len(data.receivers)} receivers, and headphones have two sides. "
            "Import it with another --kind."
        )
    metadata = dict(data.metadata)
    for key, name in _FIGURES.items():
        with suppress(KeyError, ValueError):
            metadata[key] = float(metadata.pop(OTHER + name))
    first, second = ears = data.receivers
    if first.name == "left" and first.position_m[1] < 0 < second.position_m[1]:
        warn(
            f"{source} lists the right ear's position first. The first channel is taken as the "
            "left side, as is usual."
        )
        ears = (
            replace(first, position_m=second.position_m),
            replace(second, position_m=first.position_m),
        )
    points = seating_points(len(data))
    return replace(data, points=points, metadata=metadata, receivers=ears, receivers_m=None)

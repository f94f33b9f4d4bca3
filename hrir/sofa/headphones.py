"""SimpleHeadphoneIR: a measurement for each seating, and each cup as its own ear hears it."""

from dataclasses import replace

from hrir.errors import InputError
from hrir.geometry.frames import seating_points
from hrir.sets.response_set import ResponseSet
from hrir.sofa.netcdf import Description, Variable

HEADPHONES = "SimpleHeadphoneIR"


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
    """The same responses with the cups as two emitters, each at its ear."""
    cartesian = {"Type": "cartesian", "Units": "metre"}
    ears = Variable("RCI", [ear.position_m for ear in data.receivers], cartesian)
    source = general.variables["SourcePosition"]
    kept = ("ListenerPosition", "Data.SamplingRate", "Data.Delay")
    variables = {name: general.variables[name] for name in kept} | {
        "ReceiverPosition": ears,
        "EmitterPosition": Variable("ECI", ears.values, cartesian),
        "SourcePosition": Variable("IC", (0, 0, 0), source.attributes),
    }
    texts = {
        "SOFAConventions": HEADPHONES,
        "SOFAConventionsVersion": "1.0",
        "ReceiverDescription": str(data.metadata.get("microphones", "")),
        "EmitterDescription": str(data.metadata.get("headphones", data.title)),
    }
    return replace(
        general,
        attributes={**general.attributes, **texts},
        dimensions={**general.dimensions, "E": 2},
        variables=variables,
    )


def as_seatings(data: ResponseSet, source: object) -> ResponseSet:
    """A set that was read as headphones, with its rows numbered as seatings."""
    if len(data.receivers) != 2:
        raise InputError(
            f"{source} has {len(data.receivers)} receivers, and headphones have two sides. "
            "Import it with another --kind."
        )
    return replace(data, points=seating_points(len(data)))

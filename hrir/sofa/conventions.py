"""Choosing the SOFA convention for a set, and describing the set in that convention."""

import math

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.geometry.frames import (
    LISTENER,
    ORIENTATION,
    SOURCE,
    SPEAKER,
    canonical,
    columns,
    to_cartesian,
)
from hrir.geometry.sphere import EARS_M
from hrir.geometry.tolerances import SAME_M
from hrir.sets.microphone_positions import offsets_m
from hrir.sets.response_set import ResponseSet
from hrir.sets.room import room_of
from hrir.sofa.headphone_convention import HEADPHONES, as_headphones, require_fit
from hrir.sofa.metadata import UNDESCRIBED, ZERO_CELSIUS_K, to_attributes
from hrir.sofa.netcdf import CARTESIAN, Description, Variable
from hrir.sofa.provenance import with_origins, with_uncertainty
from hrir.sofa.source_view import with_facing

HRIR, SRIR, MIMO, GENERAL, _ = NAMES = (
    "SimpleFreeFieldHRIR",
    "SingleRoomSRIR",
    "SingleRoomMIMOSRIR",
    "GeneralFIR",
    HEADPHONES,
)

_SPHERICAL = {"Type": "spherical", "Units": "degree, degree, metre"}


def choose(data: ResponseSet, wanted: str | None, head_relative: bool) -> str:
    """The convention that is asked for, ignoring case, or else the one for the set's kind."""
    receivers = data.responses.shape[1]
    if wanted is not None:
        name = next((name for name in NAMES if name.lower() == wanted.lower()), "")
        if not name:
            raise InputError(f"{wanted!r} cannot be written. Choose from {', '.join(NAMES)}.")
        if head_relative and name != HRIR:
            raise InputError(f"--head-relative writes {HRIR}, not {name}. Leave out one of them.")
    elif head_relative or (data.traits.by_direction and receivers == 2):
        name = HRIR
    elif data.traits.in_room:
        # Regridding and tracking give each response a pose of its own, which no speakers share.
        own_poses = {"grid", "tracked"} & set(data.history.steps)
        name = MIMO if np.ptp(data.points["speaker"]) and not own_poses else SRIR
    else:
        name = HEADPHONES if data.traits.is_headphones and receivers == 2 else GENERAL
    require_fit(data, name)
    if name == HRIR and receivers != 2:
        raise InputError(
            f"{HRIR} holds exactly 2 receivers, the ears, and this set has {receivers}. "
            "Leave out --convention and --head-relative."
        )
    return name


def is_head_relative(data: ResponseSet, name: str) -> bool:
    """Tell whether the convention stores head-relative sources instead of listener poses."""
    return name == HRIR or (name == GENERAL and not data.traits.in_room)


def description(data: ResponseSet, name: str, emitters: int = 1) -> Description:
    """The file's attributes and variables, except Data.IR.

    The `emitters` rows of one measurement are adjacent.
    """
    if name == HEADPHONES:
        return as_headphones(description(data, GENERAL), data)
    rows, receivers, samples = data.responses.shape
    in_room = name != HRIR and data.traits.in_room
    room = _room(data) if in_room else {}
    room_type = "shoebox" if "RoomCorners" in room else "reverberant" if in_room else "free field"
    attributes = {
        "Conventions": "SOFA",
        "SOFAConventions": name,
        "DataType": "FIR-E" if name == MIMO else "FIR",
        "RoomType": room_type,
        "Version": "2.1",
        "SOFAConventionsVersion": "1.0",
        **({"RoomDescription": UNDESCRIBED} if room_type == "reverberant" else {}),
        **to_attributes(data),
    }
    seen = is_head_relative(data, name)
    variables = _as_seen(data) if seen else _as_placed(data, name == MIMO, emitters)
    if name == HRIR:
        # libmysofa refuses ears that are not opposite each other, so real ones are not written.
        variables["ReceiverPosition"] = Variable("RCI", EARS_M, CARTESIAN)
        if data.uncertainty_m is not None:
            warn(
                f"{HRIR} gets nominal ears, instead of the acoustically located positions and "
                f"their uncertainty. --convention {SRIR} keeps both."
            )
    else:
        variables["ReceiverPosition"] = _receivers(data, name, emitters)
        speakers = data.points["speaker"]
        variables["SpeakerNumber"] = (
            Variable("E", speakers[:emitters]) if name == MIMO else Variable("M", speakers)
        )
    variables["Data.SamplingRate"] = Variable("I", data.sample_rate_hz, {"Units": "hertz"})
    variables["Data.Delay"] = _delay(data, name == MIMO, emitters)
    plain = Description(
        attributes,
        {"I": 1, "C": 3, "R": receivers, "E": emitters, "N": samples, "M": rows // emitters},
        variables | _temperature(data) | room,
        "MRNE" if name == MIMO else "MRN",
    )
    plain = with_origins(plain if seen else with_facing(plain, data.points), data)
    return plain if name == HRIR else with_uncertainty(plain, data)


def emitters_last(values: Floats, emitters: int) -> Floats:
    """Reshape (M x E, ...) rows to (M, ..., E)."""
    return np.moveaxis(values.reshape(-1, emitters, *values.shape[1:]), 1, -1)


def _as_seen(data: ResponseSet) -> dict[str, Variable]:
    """Build position variables for sources around a listener at the origin who faces +x."""
    return {
        "ListenerPosition": Variable("IC", (0, 0, 0), CARTESIAN),
        "ListenerView": Variable("IC", (1, 0, 0), CARTESIAN),
        "ListenerUp": Variable("IC", (0, 0, 1)),
        "SourcePosition": Variable("MC", canonical(columns(data.points, SOURCE)), _SPHERICAL),
        "EmitterPosition": Variable("ECI", (0, 0, 0), CARTESIAN),
    }


def _as_placed(data: ResponseSet, as_emitters: bool, emitters: int) -> dict[str, Variable]:
    """Build position variables for the listener and speakers in room coordinates."""
    poses, speakers_m = data.points[::emitters], columns(data.points, SPEAKER)
    view, up = view_and_up(columns(poses, ORIENTATION))
    emitter = Variable("ECI", (0, 0, 0), CARTESIAN)
    if as_emitters:
        places = emitters_last(speakers_m, emitters).T
        moving = bool(np.ptp(places, axis=-1).max() > 1e-8)
        emitter = Variable(*(("ECM", places) if moving else ("ECI", places[..., 0])), CARTESIAN)
        speakers_m = np.zeros((len(poses), 3))
    return {
        "ListenerPosition": Variable("MC", columns(poses, LISTENER), CARTESIAN),
        "ListenerView": Variable("MC", view, CARTESIAN),
        "ListenerUp": Variable("MC", up),
        "SourcePosition": Variable("MC", speakers_m, CARTESIAN),
        # Emitters are given in the source's frame, so for them that frame is the room's.
        "SourceView": Variable("IC", (1, 0, 0), CARTESIAN),
        "SourceUp": Variable("IC", (0, 0, 1)),
        "EmitterPosition": emitter,
    }


def _receivers(data: ResponseSet, name: str, emitters: int) -> Variable:
    # GeneralFIR's table has RC or RCM, and readers of SOFA 1.0 take RCI or RCM.
    if data.receivers_m is None and name != GENERAL:
        return Variable("RCI", [receiver.position_m for receiver in data.receivers], CARTESIAN)
    places_m = emitters_last(offsets_m(data), emitters)
    if (apart_m := np.ptp(places_m, axis=-1).max()) > SAME_M:
        warn(
            f"The microphones' positions differ by up to {apart_m:.3g} m between the speakers of "
            f"one pose, and {MIMO} gets their mean. --convention {SRIR} keeps each."
        )
    return Variable("RCM", np.moveaxis(places_m.mean(axis=-1), 0, -1), CARTESIAN)


def _room(data: ResponseSet) -> dict[str, Variable]:
    if not (room := room_of(data)):
        return {}
    volume = {"RoomVolume": Variable("I", room.volume_m3, {"Units": "cubic metre"})}
    if room.corners_m is None:
        return volume
    return volume | {
        "RoomCornerA": Variable("IC", room.corners_m[0]),
        "RoomCornerB": Variable("IC", room.corners_m[1]),
        "RoomCorners": Variable("II", 0, CARTESIAN),  # It only carries the corners' attributes.
    }


def view_and_up(angles_deg: Floats) -> tuple[Floats, Floats]:
    """Convert (M, 3) yaw, pitch and roll to SOFA's (M, 3) view and up unit vectors.

    The rotations apply in that order. Positive pitch lifts the nose, and positive roll the left
    ear.
    """
    level = angles_deg * (1, 1, 0)
    view, top = to_cartesian(np.add(level, (0, 0, 1))), to_cartesian(np.add(level, (0, 90, 1)))
    roll = np.radians(angles_deg[:, 2:])
    up = np.cos(roll) * top - np.sin(roll) * np.cross(top, view)
    return view.round(15) + 0.0, up.round(15) + 0.0


def _delay(data: ResponseSet, as_emitters: bool, emitters: int) -> Variable:
    if data.delays_s is None or not data.delays_s.any():
        return Variable("IRI" if as_emitters else "IR", np.zeros(data.responses.shape[1]))
    if not np.isfinite(data.delays_s).all():
        raise InputError("A delay is NaN or infinite. Process the set again.")
    delays = np.round(data.delays_s * data.sample_rate_hz, 6)
    return Variable("MRE" if as_emitters else "MR", emitters_last(delays, emitters))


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

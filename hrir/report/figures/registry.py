"""Every figure by name: what it shows, how it is drawn, and which sets have it."""

from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure

from hrir.report.figures import (
    headphone_responses,
    itd_ild,
    planes,
    responses,
    room_decay,
    take_quality,
)
from hrir.report.figures.style import View
from hrir.report.inputs import Survey
from hrir.report.maps import positions, sound_field
from hrir.sets.selection import nearest_row


@dataclass(frozen=True)
class FigureSpec:
    draw: Callable[[Survey, View], Figure]
    title: str
    needs: str
    """What a set must have for this figure, worded to follow "The figure needs"."""


_RING, _ARC = "three or more azimuths", "three or more angles near the median plane"
_EARS, _ROOM = f"two ears and {_RING}", "responses of a room"
FIGURES = {
    "coverage": FigureSpec(positions.coverage, "Coverage", "directions around a listener"),
    "floor-plan": FigureSpec(positions.floor_plan, "Floor plan", "positions in a room"),
    "seatings": FigureSpec(headphone_responses.seatings, "Seatings", "responses of headphones"),
    "map": FigureSpec(sound_field.field_map, "Map", _ROOM),
    "response": FigureSpec(responses.one_position, "One position", "a good take"),
    "horizontal": FigureSpec(responses.horizontal, "Horizontal plane", _RING),
    "median": FigureSpec(responses.median, "Median plane", _ARC),
    "time": FigureSpec(
        responses.over_time, "Responses over time", "three or more angles in a plane"
    ),
    "itd": FigureSpec(itd_ild.itd, "Interaural time difference", _EARS),
    "ild": FigureSpec(itd_ild.ild, "Interaural level difference", _EARS),
    "decay": FigureSpec(room_decay.decay, "Energy decay", _ROOM),
    "reverberation": FigureSpec(room_decay.reverberation, "Reverberation time", _ROOM),
    "clarity": FigureSpec(room_decay.clarity, "Clarity and direct sound", _ROOM),
    "snr": FigureSpec(take_quality.snr, "Signal-to-noise ratio", "a campaign's takes"),
    "drift": FigureSpec(take_quality.drift, "Clock drift", "takes whose drift was measured"),
    "latency": FigureSpec(take_quality.latency, "Latency", "a campaign's takes"),
    "distortion": FigureSpec(
        take_quality.distortion, "Distortion", "takes of one exponential sweep each"
    ),
}


def available(survey: Survey, distance_m: float | None = None) -> list[str]:
    data = survey.data
    around, in_room = not (data.traits.is_array or data.traits.is_headphones), data.traits.in_room
    ring = around and planes.horizontal(data, distance_m) is not None
    arc = around and planes.median(data, distance_m) is not None
    planned = len(data) > 0 or survey.store is not None
    has = {
        "coverage": around and planned,
        "floor-plan": in_room and planned,
        "seatings": data.traits.is_headphones,
        "response": len(data) > 0,
        "horizontal": ring,
        "median": arc,
        "time": ring or arc,
        **dict.fromkeys(("itd", "ild"), ring and survey.has_ears),
        **dict.fromkeys(("map", "decay", "reverberation", "clarity"), in_room and len(data) > 0),
        "snr": survey.values("snr_db").size > 0,
        "drift": survey.values("drift_ppm").size > 0,
        "latency": survey.values("latency_s").size > 0,
        "distortion": survey.values("thd_db").size > 0,
    }
    return [name for name in FIGURES if has[name]]


def first_microphones(survey: Survey) -> tuple[int, ...]:
    return (0, 1)[: len(survey.data.receivers)]


def first_row(survey: Survey) -> int:
    """The position to show until another is asked for: the front, or a room's first."""
    data = survey.data
    return nearest_row(data.points, 0, 0, None) if len(data) and not data.traits.is_array else 0

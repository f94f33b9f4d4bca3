"""The plan: every position with its axis values and speaker, checked before anything moves."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.campaign import grid
from hrir.campaign.control_schedule import Timetable
from hrir.campaign.headphone_keys import RESEAT_S
from hrir.campaign.model import Axis, Campaign, Microphone
from hrir.campaign.rotation_speed import pace_of
from hrir.campaign.stimulus import make_stimulus, ordered_microphones
from hrir.campaign.turns import Turn, Turns
from hrir.dsp.sweeps.stimulus import MARKER_S, Stimulus
from hrir.errors import InputError
from hrir.geometry.frames import (
    LISTENER,
    SOURCE,
    SPEAKER,
    columns,
    make_points,
    seating_points,
    to_spherical,
    turned,
)
from hrir.geometry.kinematics import (
    LISTENER_MOTIONS,
    AxisValues,
    Geometry,
    solve_pose,
    solve_sources,
)
from hrir.geometry.route import Drive, quickest_order, route_s
from hrir.geometry.sphere import sphere_itd_s
from hrir.geometry.tolerances import rounded
from hrir.sets.labels import for_rows
from hrir.sets.response_set import Receiver
from hrir.sets.room import require_inside
from rigs.registry import find_driver

ASSUMED_SPEED = {True: 10.0, False: 0.05}
"""Degrees and metres a second, for an axis whose speed is not given."""
ASSUMED_LATENCY_S = 0.05
PROBE_S = 0.25
"""The duration of a preflight's test sweep."""
LISTEN_S = 0.4
"""The silence that a preflight records in its first attempt to measure the room's decay."""
NEAREST_M = 0.01
"""A listener who is closer than this to a speaker would be inside it."""


@dataclass(frozen=True)
class Step:
    """One take: a rig position, and the rows of `Plan.points` that are measured together."""

    stop: int
    rows: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """Every position of a campaign with the rig's moves, from `make_plan`.

    Attributes
    ----------
    campaign
        What was planned.
    geometry
        The speakers' places, and the axes' limits.
    microphones
        In the order of the responses' receivers.
    stimulus
        The excitation and timing of a take.
    points
        (P,) positions in the grid's order, with the columns that `make_points` describes.
    stops
        (S, axes) the rig's positions in degrees and metres, in the order of visiting.
    stop_of
        (P,) each point's row in `stops`.
    labels
        (P,) each point's label from the grid's table, or ``""``.
    """

    campaign: Campaign
    geometry: Geometry
    microphones: tuple[Microphone, ...]
    stimulus: Stimulus
    points: Table
    stops: Floats
    stop_of: Ints
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", for_rows(self.labels, len(self.points)))

    @property
    def length(self) -> int:
        """Samples kept of each response."""
        return round(self.campaign.length_s * self.stimulus.sample_rate_hz)

    @property
    def probe_decay(self) -> int:
        """Samples that a preflight records after its sweep: the longest decay known so far."""
        return max(self.stimulus.decay, self.stimulus.ring)

    def for_decay(self, decay_s: float) -> "Plan":
        """The same plan, with waits long enough for a room that rings for `decay_s`."""
        return replace(self, stimulus=make_stimulus(self.campaign, decay_s))

    @property
    def inputs(self) -> list[int]:
        """The recorded channels: the microphones, then any loopback."""
        loopback = self.campaign.audio.loopback
        return [m.input for m in self.microphones] + ([loopback.input] if loopback else [])

    @cached_property
    def receivers_m(self) -> Floats:
        return np.array([m.position_m for m in self.microphones], dtype=float)

    @property
    def receivers(self) -> tuple[Receiver, ...]:
        """The microphones as a set has them."""
        places = zip(self.microphones, self.receivers_m.tolist(), strict=True)
        return tuple(Receiver(str(m.name), tuple(place)) for m, place in places)

    @cached_property
    def turns(self) -> Turns | None:
        """How a continuous campaign turns; None for one in steps."""
        if not self.campaign.rotation.continuous:
            return None
        pace = pace_of(self.campaign, self.stimulus, float(self.flights_s(self.points).min()))
        axis, speakers = self.campaign.axis[pace.axis], self.points["speaker"]
        return Turns(pace, axis, self.stimulus, self.stops, self.stop_of, speakers)

    def steps(self, rows: Iterable[int] | None = None) -> list[Step]:
        """The takes that measure the given points, or all, in order."""
        by_stop: dict[int, list[int]] = {}
        for row in range(len(self.points)) if rows is None else rows:
            by_stop.setdefault(int(self.stop_of[row]), []).append(row)
        together = len(self.stimulus.schedule)
        return [
            Step(stop, tuple(group[at : at + together]))
            for stop, group in sorted(by_stop.items())
            for at in range(0, len(group), together)
        ]

    def flights_s(self, points: Table) -> Floats:
        """(M, R) the time that sound takes in a straight line to each microphone."""
        offsets = turned(self.receivers_m, points["yaw_deg"][:, None])
        paths = (columns(points, SPEAKER) - columns(points, LISTENER))[:, None] - offsets
        return np.asarray(np.linalg.norm(paths, axis=-1) / self.campaign.speed_of_sound_m_s)

    @property
    def has_ears(self) -> bool:
        """Whether there are two microphones, one on each side of a head."""
        across = self.receivers_m[:, 1]
        return self.campaign.traits.has_head and len(across) == 2 and across[0] > across[1]

    def expected_itd_s(self, sources: Floats) -> Floats:
        """(...,) the ITD of a sphere as wide as the two ears, for (..., 3) source positions."""
        radius_m = float(self.receivers_m[0, 1] - self.receivers_m[1, 1]) / 2
        return sphere_itd_s(sources, radius_m, self.campaign.speed_of_sound_m_s)

    def still_steps(self, turn: Turn, stops: Iterable[int]) -> list[Step]:
        """The takes at rest at these stops of a turn, in the stops' order."""
        assert self.turns
        return [
            step for stop in stops for step in self.steps(self.turns.rows_at_rest(turn, [stop]))
        ]

    def timetable(self, rows: Iterable[int]) -> Timetable:
        """The timetable of the control takes in a run of these points."""
        steps, _, turning_s = self.itinerary(rows)
        frames = np.array([self.stimulus.frames(len(step.rows)) for step in steps])
        rate = self.stimulus.sample_rate_hz
        return Timetable(
            [drive_of(axis) for axis in self.campaign.axis],
            moved_by_hand(self.campaign),
            self.stops,
            np.array([step.stop for step in steps]),
            frames / rate + ASSUMED_LATENCY_S + turning_s / len(steps),
            self.stimulus.frames(1) / rate + ASSUMED_LATENCY_S,
        )

    def duration_s(self) -> float:
        """The predicted time for preflight, travel, takes, control takes and the way back to zero.

        An axis without a speed is taken to have `ASSUMED_SPEED`.
        """
        return self._preflight_s() + self.run_s(range(len(self.points)))

    def run_s(self, rows: Iterable[int]) -> float:
        """The predicted time for these points, after the preflight."""
        rows = list(rows)
        if self.campaign.traits.is_headphones:
            cup_s = self.stimulus.frames(1) / self.stimulus.sample_rate_hz + ASSUMED_LATENCY_S
            return len(rows) * (2 * cup_s + RESEAT_S)
        timetable, way = self.timetable(rows), self.itinerary(rows)[1]
        controls_s = timetable.total_s() if self.campaign.quality.control_takes else 0
        travel_s = route_s(timetable.drives, np.vstack([way, np.zeros(way.shape[1])]))
        return float(timetable.takes_s.sum()) + controls_s + travel_s

    def _preflight_s(self) -> float:
        rate, listening_s = self.stimulus.sample_rate_hz, PROBE_S + LISTEN_S + ASSUMED_LATENCY_S
        if self.campaign.traits.is_headphones:
            return 2 * 5 * listening_s
        probe_s = PROBE_S + self.probe_decay / rate
        markers_s = 3 * (probe_s - PROBE_S + MARKER_S) * (self.stimulus.timing == "acoustic")
        speakers, total_s = len(np.unique(self.points["speaker"])), 1 + 3 * listening_s
        if self.turns and self.probes_together:
            speakers, total_s = 1, total_s + self.turns.cycle(speakers).frames / rate
        return total_s + speakers * (2 * (probe_s + ASSUMED_LATENCY_S) + markers_s)

    @property
    def probes_together(self) -> bool:
        """Whether the preflight tries all speakers in one overlapped take, to save time."""
        return self.campaign.rotation.continuous and len(self.stimulus.schedule) > 1

    def itinerary(self, rows: Iterable[int]) -> tuple[list[Step], Floats, float]:
        """The takes at rest, the (n, axes) route, and the seconds that continuous turns add."""
        steps = self.steps(rows)
        if not (turns := self.turns):
            return steps, self.stops[np.unique([step.stop for step in steps])], 0.0
        left, axis = {row for step in steps for row in step.rows}, turns.pace.axis
        way: list[Floats] = [np.zeros(self.stops.shape[1])]
        at_rest, more_s = [], 0.0
        for turn, before, after in turns.visits(left, 0.0):
            end = np.where(np.arange(len(turn.pose)) == axis, turn.end_deg, turn.pose)
            way += [*self.stops[before], turn.pose, end, *self.stops[[*after, before[0]]]]
            more_s += turns.seconds(turn) - drive_of(turns.axis).seconds(end - turn.pose).max()
            stills = self.still_steps(turn, before + after)
            at_rest += [*stills, Step(stills[0].stop, stills[0].rows[:1])]
            left -= set(turn.rows.tolist())
        stepped = self.steps(left)
        return at_rest + stepped, np.array([*way, *(self.stops[s.stop] for s in stepped)]), more_s

    def file_bytes(self, rows: Iterable[int] | None = None) -> int:
        """The size that the given points, or all, add to the file."""
        rows = list(range(len(self.points)) if rows is None else rows)
        frames, rate = 0.0, self.stimulus.sample_rate_hz
        # A turn's recording is always written to disk before it is analysed.
        if self.turns:
            frames = rate * sum(map(self.turns.seconds, self.turns.covering(rows)))
        if self.campaign.response.keep_recordings:
            for step in self.itinerary(rows)[0]:
                frames += self.stimulus.frames(len(step.rows)) + round(2 * ASSUMED_LATENCY_S * rate)
            frames *= 2 if self.campaign.traits.is_headphones else 1  # The cups play in turn.
        responses = len(rows) * (4 * len(self.microphones) * self.length + 2048)
        return responses + 4 * len(self.inputs) * round(frames)


def make_plan(campaign: Campaign) -> Plan:
    """Work out a campaign's positions, axis values and route. Nothing moves or plays.

    Parameters
    ----------
    campaign
        From `load_campaign`.

    Returns
    -------
    Plan
        For `check`, `measure` and `ingest`.

    Raises
    ------
    InputError
        If a position is out of the rig's reach or beyond the room's walls, the grid is too large,
        or the response would end before the sound arrives.

    Examples
    --------
    >>> hrir.write_template("turntable", "head.toml")
    >>> plan = hrir.make_plan(hrir.load_campaign("head.toml"))
    >>> len(plan.points), plan.stops.shape, plan.length
    (72, (72, 1), 960)
    """
    speakers = [
        tuple(to_spherical(s.position_m).tolist())
        if s.position_m
        else (s.azimuth_deg, s.elevation_deg, s.distance_m)
        for s in campaign.speaker
    ]
    geometry = Geometry(tuple(speakers), {axis.moves: axis.limits for axis in campaign.axis})
    microphones, stimulus = ordered_microphones(campaign), make_stimulus(campaign)
    if campaign.traits.is_headphones:
        count = campaign.wearing.seatings
        points, nowhere = seating_points(count), np.zeros((count, 0))
        return Plan(campaign, geometry, microphones, stimulus, points, nowhere, np.arange(count))
    sources, solutions, labels = _solve(campaign, geometry)
    points = make_points(
        sources,
        [[values.get(motion, 0.0) for motion in LISTENER_MOTIONS] for _, values in solutions],
        [values.get("listener_yaw", 0.0) for _, values in solutions],
        [speaker + 1 for speaker, _ in solutions],
    )
    targets = np.array([list(values.values()) for _, values in solutions], dtype=float)
    stops, stop_of = np.unique(targets, axis=0, return_inverse=True)
    order = quickest_order([drive_of(axis) for axis in campaign.axis], stops)
    stop_of = np.argsort(order)[stop_of.ravel()]
    plan = Plan(
        campaign, geometry, microphones, stimulus, points, stops[order], stop_of, tuple(labels)
    )
    require_inside(
        campaign.room.known,
        points,
        plan.receivers,
        "Correct that place, or room.corners_m, which counts from the listener's centre with all "
        "axes at zero.",
    )
    _check_length(plan)
    # This raises if the campaign cannot be measured continuously as it asks.
    _ = plan.turns
    return plan


def drive_of(axis: Axis) -> Drive:
    speed = axis.speed_per_s or ASSUMED_SPEED[axis.angular]
    return Drive(speed, axis.acceleration_per_s2, axis.settle_s, axis.backlash)


def moved_by_hand(campaign: Campaign) -> Mask:
    """(axes,) which of them a person moves."""
    drivers = (campaign.controller[axis.controller].driver for axis in campaign.axis)
    return np.array([find_driver(name).attended for name in drivers], bool)


def _solve(
    campaign: Campaign, geometry: Geometry
) -> tuple[Floats, list[tuple[int, AxisValues]], list[str]]:
    """Each position's source, its speaker and axis values, and its label."""
    wanted = grid.wanted_columns(campaign)
    if wanted.keys() & SOURCE:
        sources, labels = grid.sources(wanted, geometry)
        kept, labels = grid.once_each(map(tuple, rounded(sources).tolist()), labels)
        return sources[kept], solve_sources(geometry, sources[kept]), labels
    poses = grid.poses(wanted)
    grid.check_count(len(poses) * len(geometry.speakers), "The grid, with every speaker,")
    settings = [solve_pose(geometry, pose) for pose in poses.tolist()]
    kept, labels = grid.once_each((tuple(v.values()) for v in settings), grid.labels(wanted))
    solutions = [(s, settings[row]) for row in kept for s in range(len(geometry.speakers))]
    labels = [label for label in labels for _ in geometry.speakers]
    sources = np.array([geometry.source(*solution) for solution in solutions])
    if campaign.traits.by_direction:
        kept, labels = grid.once_each(map(tuple, rounded(sources).tolist()), labels)
        return sources[kept], [solutions[row] for row in kept], labels
    return sources, solutions, labels


def _check_length(plan: Plan) -> None:
    if plan.points["distance_m"].min() < NEAREST_M:
        raise InputError(
            "The grid puts the listener inside a speaker. Move the grid or the speaker."
        )
    flight_s = float(plan.flights_s(plan.points).max())
    if plan.campaign.length_s < flight_s + 0.001:
        raise InputError(
            f"response.length_s is {plan.campaign.length_s:g}, but the sound takes {flight_s:.4f} "
            f"s to arrive, and the response includes that delay. "
            f"Make it at least {flight_s + 0.005:.3f}."
        )

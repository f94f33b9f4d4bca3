"""A plan as plain data."""

from typing import Any

from hrir.campaign.plan import Plan
from hrir.errors import InputError
from hrir.geometry.frames import POINT

LIVE_DECAY_S = 0.3
"""The decay time of a living room, for a second estimate of the duration."""


def summarise(plan: Plan) -> dict[str, Any]:
    """The plan's figures, and its positions in the order of measurement with their axis values."""
    steps, motions = plan.steps(), list(plan.geometry.limits)
    positions = [
        dict(zip(POINT.names or (), plan.points[row].tolist(), strict=True))
        | {"axes": dict(zip(motions, plan.stops[step.stop].tolist(), strict=True))}
        | {"grid_number": row + 1, "label": plan.labels[row]}
        for step in steps
        for row in step.rows
    ]
    rate, way = plan.stimulus.sample_rate_hz, plan.itinerary(range(len(plan.points)))[1]
    way = way[1:] if plan.turns else way
    room = plan.campaign.room.known
    return {
        "title": plan.campaign.title,
        "kind": plan.campaign.kind,
        "room": room and room.plain(),
        "takes": len(steps),
        "stops": len(plan.stops),
        "duration_s": plan.duration_s(),
        "assumed_decay_s": plan.campaign.decay_s,
        "live_room_duration_s": _live_duration_s(plan),
        "assumed_speeds": [axis.moves for axis in plan.campaign.axis if not axis.speed_per_s],
        "disk_bytes": plan.file_bytes(),
        "drift_method": plan.stimulus.timing,
        "excitation_s": len(plan.stimulus.excitation.signal) / rate,
        "schedule_s": [start / rate for start in plan.stimulus.schedule],
        "travel": {m: [v.min(), v.max()] for m, v in zip(motions, way.T, strict=True)},
        "rotation": _rotation(plan),
        "positions": positions,
    }


def _rotation(plan: Plan) -> dict[str, Any] | None:
    if not (turns := plan.turns):
        return None
    every = turns.covering(range(len(plan.points)))
    return {
        "speed_deg_per_s": turns.pace.speed_deg_per_s,
        "period_s": turns.pace.period_s,
        "holds_hz": min(turns.pace.holds_hz, plan.stimulus.excitation.stop_hz),
        "turns": len(every),
        "turning_s": sum(map(turns.seconds, every)),
        "still_stops": sum(len(turn.stills) for turn in every),
        "stops_beyond_reach": sum(len(turn.beyond) for turn in every),
    }


def _live_duration_s(plan: Plan) -> float | None:
    """The duration in a room that rings for `LIVE_DECAY_S`; None if that would pass a limit."""
    try:
        return plan.for_decay(LIVE_DECAY_S).duration_s()
    # The longer waits would exceed a limit, which matters only if the room really rings that long.
    except InputError:
        return None

"""Stepper motors that move together along straight lines, with trapezoid speed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Axis:
    """Steps a unit, units a second, and units a second squared."""

    steps: float
    speed: float
    acceleration: float


@dataclass(frozen=True)
class _Move:
    start: dict[str, float]
    direction: dict[str, float]
    acceleration: float
    peak: float
    began: float
    brakes: float
    jump: float
    """The speed at which it starts and stops, with no ramp."""

    @property
    def ends(self) -> float:
        return self.brakes + (self.peak - self.jump) / self.acceleration

    def speed(self, time: float) -> float:
        ramp = self.acceleration * min(time - self.began, self.ends - time)
        return min(self.peak, self.jump + ramp) if ramp >= 0 else 0.0

    def distance(self, time: float) -> float:
        def ramped(since: float) -> float:
            """The distance covered by a motor that speeds up from that moment, then cruises."""
            elapsed = max(0, min(time, self.ends) - since)
            rising = min(elapsed, gained / self.acceleration)
            return self.acceleration * rising**2 / 2 + gained * (elapsed - rising)

        gained, moving_s = self.peak - self.jump, max(0, min(time, self.ends) - self.began)
        return self.jump * moving_s + ramped(self.began) - ramped(self.brakes)


class Motors:
    """The step count that a firmware sees, and where the load really is. Times are in seconds."""

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        self.axes = dict(axes)
        self._rest = dict.fromkeys(axes, 0.0)
        self._slip = dict.fromkeys(axes, 0.0)
        self._move: _Move | None = None

    @property
    def ends(self) -> float:
        """When the latest move ends."""
        return self._move.ends if self._move else -math.inf

    def counted(self, time: float) -> dict[str, float]:
        """The firmware's position, in whole steps."""
        if not (move := self._move):
            return dict(self._rest)
        way = move.distance(time)
        return {c: self._whole(c, move.start[c] + way * move.direction[c]) for c in self.axes}

    def truth(self, channel: str, time: float) -> float:
        return self.counted(time)[channel] + self._slip[channel]

    def gliding(self, channel: str, time: float) -> float:
        """As `truth`, for a drive whose own steps are far finer than its count."""
        if not (move := self._move) or time >= move.ends:
            return self.truth(channel, time)
        way = move.distance(time) * move.direction[channel]
        return move.start[channel] + way + self._slip[channel]

    def speed(self, time: float) -> float:
        return self._move.speed(time) if self._move else 0.0

    def start(
        self,
        targets: Mapping[str, float],
        time: float,
        speed: float = math.inf,
        acceleration: float = math.inf,
        jump: float = 0.0,
    ) -> None:
        """Move from rest to counted positions, within `speed` and `acceleration` along the path.

        The ramps begin and end at the speed `jump`.
        """
        self.halt(time)
        way = {c: self._whole(c, targets.get(c, at)) - at for c, at in self._rest.items()}
        if not (length := math.hypot(*way.values())):
            return
        direction = {c: part / length for c, part in way.items()}
        shares = [(self.axes[c], abs(part)) for c, part in direction.items() if part]
        acceleration = min(acceleration, *(axis.acceleration / share for axis, share in shares))
        reachable = math.sqrt(length * acceleration + jump**2)
        peak = min(speed, reachable, *(axis.speed / share for axis, share in shares))
        jump = min(jump, peak)
        brakes = time + (length - jump * (peak - jump) / acceleration) / peak
        self._move = _Move(self._rest, direction, acceleration, peak, time, brakes, jump)

    def brake(self, time: float) -> None:
        """Ramp down as soon as possible."""
        if self._move and time < self._move.brakes:
            self._move = replace(self._move, peak=self._move.speed(time), brakes=time)

    def halt(self, time: float) -> None:
        """Stop dead."""
        self._rest, self._move = self.counted(time), None

    def recount(self, positions: Mapping[str, float], time: float) -> None:
        """Stop dead and give the count new values, as a restart or homing does."""
        self.halt(time)
        for channel, position in positions.items():
            self._slip[channel] += self._rest[channel] - position
            self._rest[channel] = position

    def reaches(self, channel: str, level: float, sense: int = 1) -> float:
        """When the present move takes the load to `level`; infinity if it does not.

        `sense` is 1 for a level that is met on the way up, and -1 for one on the way down.
        """

        def short(time: float) -> bool:
            return sense * (self.truth(channel, time) - level) < 0

        move = self._move
        if not move or sense * move.direction[channel] <= 0 or short(move.ends):
            return math.inf
        early, late = move.began, move.ends
        while late - early > 1e-7:
            middle = (early + late) / 2
            early, late = (middle, late) if short(middle) else (early, middle)
        return late

    def _whole(self, channel: str, position: float) -> float:
        steps = self.axes[channel].steps
        return round(position * steps) / steps

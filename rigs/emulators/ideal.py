"""Faultless devices, which stand in for drivers that have no emulator."""

from collections.abc import Mapping, Sequence

from rigs.common.channels import require_channel, require_positions
from rigs.common.speeds import settable
from rigs.protocols import Context, Origin, RigError

DEFAULT_SPEED = 30.0


class IdealPositioner:
    """Each channel moves at its own constant speed, in units a second, on the context's clock.

    A turn may be slower than that speed, and never faster.
    """

    origin: Origin = "kept"
    can_home = False

    def __init__(self, context: Context, speeds: Mapping[str, float]) -> None:
        self._channels, self._clock = context.channels, context.clock
        self._speeds = {c: speeds.get(c, DEFAULT_SPEED) for c in self._channels}
        self._turning: dict[str, float] = {}  # a turn's speed, by channel
        self._start = dict.fromkeys(self._channels, 0.0)
        self._goal = dict(self._start)
        self._slip = dict(self._start)  # truth minus position
        self._began = self._clock.now()
        self.powered = dict.fromkeys(self._channels, True)

    @property
    def ends(self) -> float:
        """When the latest move ends."""
        return max(map(self._arrives, self._channels), default=self._began)

    def truth(self, channel: str) -> float:
        """Where the channel really stands, whatever zero was declared."""
        return self.position()[channel] + self._slip[channel]

    def position(self) -> dict[str, float]:
        now, here = self._clock.now(), dict(self._goal)
        for channel, start in self._start.items():
            if (end := self._arrives(channel)) > now:
                here[channel] -= (here[channel] - start) * (end - now) / (end - self._began)
        return here

    def start_move(self, targets: Mapping[str, float]) -> None:
        require_positions(targets, self._channels)
        if off := [channel for channel in targets if not self.powered[channel]]:
            raise RigError(f"The motor of {off[0]} is off. Switch it on before it moves.")
        self._start, self._began = self.position(), self._clock.now()
        self._goal.update(targets)
        self._turning = {}

    def steady_speed(self, channel: str, speed: float) -> float:
        require_channel(channel, self._channels)
        return settable(speed, fastest=self._speeds[channel])

    def start_turn(self, channel: str, target: float, speed: float) -> None:
        speed = self.steady_speed(channel, speed)
        self.start_move({channel: target})
        self._turning = {channel: speed}

    def passing(self, channel: str) -> float | None:
        require_channel(channel, self._channels)
        return self.position()[channel]

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        left = self.ends - self._clock.now()
        self._clock.sleep(min(left, timeout_s))
        if left > timeout_s:
            self.stop()
            raise RigError(f"The move did not end within {timeout_s:g} s. Check the axis speeds.")
        self._start = dict(self._goal)
        return self.position()

    def home(self, timeout_s: float) -> None:
        """Return to the true zero. `can_home` is off, so that a rehearsal does not assume it."""
        self.stop()
        self.zero({channel: self.truth(channel) for channel in self._channels})
        self.start_move(dict.fromkeys(self._channels, 0.0))
        self.finish_move(timeout_s)

    def zero(self, positions: Mapping[str, float]) -> None:
        require_positions(positions, self._channels)
        self.stop()
        for channel, value in positions.items():
            self._slip[channel] += self._goal[channel] - value
            self._start[channel] = self._goal[channel] = value

    def power(self, on: bool, channels: Sequence[str]) -> None:
        self.powered.update(dict.fromkeys(channels, on))

    def stop(self) -> None:
        self._start = self.position()
        self._goal = dict(self._start)

    def close(self) -> None:
        """There is no connection, so the device can be used again."""

    def _arrives(self, channel: str) -> float:
        speed = self._turning.get(channel, self._speeds[channel])
        return self._began + abs(self._goal[channel] - self._start[channel]) / speed


class IdealSwitch:
    """Relays that switch at once."""

    def __init__(self, context: Context) -> None:
        self._channels = context.channels
        self._closed: str | None = None

    def truth(self, channel: str) -> float:
        """1 if the relay is closed, 0 if it is open."""
        return float(channel == self._closed)

    def select(self, channel: str | None) -> None:
        if channel is not None:
            require_channel(channel, self._channels)
        self._closed = channel

    def close(self) -> None:
        """There is no connection, so the device can be used again."""

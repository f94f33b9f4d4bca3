"""The base of the text and command drivers, whose commands come from the campaign file.

No zero offset is kept on the host, since the next run would not know it. A zero is accepted only
if the controller can be told it, or already counts from there.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pydantic import Field

from rigs.common.channels import plain, require_positions
from rigs.common.cleanup import on_error
from rigs.common.patterns import Pattern, names_in
from rigs.protocols import Context, Origin, RigError, RigSetupError, Settings

STOP_S = 10.0
_POLL_S = 0.1


class DescribedSettings(Settings):
    tolerance: float = Field(default=0.01, gt=0)
    """How far a reported position may be from its target, in machine units."""


class Described(ABC):
    """A positioner that is driven by configured commands; see `rigs.protocols.Positioner`.

    Channels move one after another. `commands` holds the texts of "move" and, where they are
    configured, of "read", "home", "zero" and "stop".
    """

    def __init__(
        self, title: str, commands: Mapping[str, Sequence[str]], tolerance: float, context: Context
    ) -> None:
        self._title, self._tolerance = title, tolerance
        self._channels, self._clock = context.channels, context.clock
        self._names = {key: names_in(*texts) for key, texts in commands.items() if texts}
        self._format = next(Pattern(t) for t in commands["move"] if "position" in names_in(t))
        self._reads = "read" in self._names
        self._here = dict.fromkeys(self._channels, 0.0)
        self._counted = not any(context.last.values())  # the controller's own position equals _here
        self._targets: dict[str, float] = {}
        self._busy = False
        self.origin: Origin = "blank"
        self.can_home = "home" in self._names
        for key in self._names.keys() & {"move", "read", "zero"}:
            if len(self._channels) > 1 and "channel" not in self._names[key]:
                raise RigSetupError(
                    f"{title} has the channels {', '.join(self._channels)}, but cannot tell them "
                    f"apart. Put {{channel}} in {' '.join(commands[key])!r}."
                )

    def position(self) -> dict[str, float]:
        self._listen()
        if not self._reads:
            return dict(self._here)
        now = self._read_all()
        if not self._busy and self.origin != "lost" and not self._near(now, self._here):
            now = self._read_all()  # a digit may have been garbled
            if not self._near(now, self._here):
                self.origin = "lost"
                raise RigError(
                    f"{self._title} has reset or been moved: it stood at {_listed(self._here)} "
                    f"and now reports {_listed(now)}. Home it, or confirm its zero."
                )
        return now

    def start_move(self, targets: Mapping[str, float]) -> None:
        require_positions(targets, self._channels)
        if self._busy:
            raise RigError(f"{self._title} has an unfinished move. Finish or stop it first.")
        self._listen()
        if self.origin == "lost":
            raise RigError(f"{self._title} has lost its position. Home it, or confirm its zero.")
        self._targets = {c: self._format.rounded(value) for c, value in targets.items()}
        if self._targets:
            self._busy = True
            self._begin(*next(iter(self._targets.items())))

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        targets, self._targets = self._targets, {}
        if not targets:
            return self.position()
        with on_error(RigError, self.stop):
            for index, (channel, target) in enumerate(targets.items()):
                deadline = self._clock.now() + timeout_s
                if index:
                    self._begin(channel, target)
                self._here[channel] = self._await(channel, target, deadline)
                if self._reads:
                    self._here |= self._await_rest([channel], {channel: target}, deadline)
        self._busy = False
        return dict(self._here)

    def home(self, timeout_s: float) -> None:
        if not self.can_home:
            raise RigSetupError(f"{self._title} has no `home`. Add it, or set the zero by hand.")
        self.stop()
        self.origin, self._busy = "lost", True
        deadline = self._clock.now() + timeout_s
        try:
            for channel in self._addressed("home"):
                self._home(channel, deadline)
            self._here = dict.fromkeys(self._channels, 0.0)
            if self._reads:
                self._here = self._await_rest(self._channels, self._here, deadline)
        except RigError:
            with suppress(RigError):
                self.stop()
            self.origin = "lost"
            raise
        self.origin, self._busy, self._counted = "kept", False, True

    def zero(self, positions: Mapping[str, float]) -> None:
        require_positions(positions, self._channels)
        self.stop()
        with suppress(RigError):  # a restart does not matter, as the zero is set anew
            self._listen()
        names = self._names.get("zero")
        if names is not None and ("position" in names or not any(positions.values())):
            self.origin = "lost"  # in case this is interrupted
            for channel, value in positions.items():
                self._declare(channel, value)
            self._here.update(positions)
            self._counted |= len(positions) == len(self._channels)
        if self._reads:
            self._here, self._counted = self._read_all(), True
        if not self._counted or not self._near(self._here, positions):
            count = _listed(self._here) if self._counted else "from an unknown place"
            raise RigSetupError(
                f"{self._title} counts {count}, and cannot be set to {_listed(positions)}. "
                f"{self._zero_advice}"
            )
        self.origin = "kept"

    def stop(self) -> None:
        if not self._busy:
            return
        before, self.origin = self.origin, "lost"
        self._targets, self._counted = {}, False
        self._abandon()
        if "stop" in self._names:
            for channel in self._addressed("stop"):
                self._halt(channel)
        self._busy = False
        if self._reads and "stop" in self._names:
            self._here = self._await_rest(self._channels, {}, self._clock.now() + STOP_S)
            # A count of zero is also what an unseen restart leaves.
            self.origin = before if any(self._here.values()) else "lost"

    def _connect(self, restarted: bool = False) -> None:
        """Read the first position, if the controller can report one, and set `origin` from it."""
        self._counted |= restarted
        if self._reads:
            self._here = self._await_rest(self._channels, {}, self._clock.now() + STOP_S)
            self.origin = "kept" if any(self._here.values()) else "blank"

    def _await_rest(
        self, channels: Sequence[str], goal: Mapping[str, float], deadline: float
    ) -> dict[str, float]:
        """Poll until two successive readings are equal and within tolerance of `goal`."""
        previous = None
        while True:
            now = {channel: self._read(channel) for channel in channels}
            if now == previous and self._near(now, goal):
                return now
            if previous and self._clock.now() >= deadline:
                raise RigError(
                    f"{self._title} reports {_listed(now)}, and did not come to rest in time"
                    f"{f' at {_listed(goal)}' if goal else ''}. "
                    "Check its limits, its speed and `tolerance`."
                )
            previous = now
            self._clock.sleep(_POLL_S)

    def _read_all(self) -> dict[str, float]:
        return {channel: self._read(channel) for channel in self._channels}

    def _near(self, now: Mapping[str, float], goal: Mapping[str, float]) -> bool:
        return all(abs(now[c] - value) <= self._tolerance + 1e-9 for c, value in goal.items())

    def _addressed(self, key: str) -> Sequence[str]:
        """The channels to send a command for: all, or only the first if it has no {channel}."""
        return self._channels if "channel" in self._names[key] else self._channels[:1]

    _zero_advice = "Give it a `home`, or a `zero` that can set this position."

    def _listen(self) -> None:  # noqa: B027
        """Raise `RigError` if the controller has announced a fault or a restart."""

    def _abandon(self) -> None:  # noqa: B027
        """Give up the command that is under way."""

    @abstractmethod
    def _begin(self, channel: str, target: float) -> None: ...

    @abstractmethod
    def _await(self, channel: str, target: float, deadline: float) -> float:
        """Wait until the controller confirms the move, and return the position this implies."""

    @abstractmethod
    def _read(self, channel: str) -> float: ...

    @abstractmethod
    def _home(self, channel: str, deadline: float) -> None: ...

    @abstractmethod
    def _declare(self, channel: str, position: float) -> None: ...

    @abstractmethod
    def _halt(self, channel: str) -> None: ...


def _listed(positions: Mapping[str, float]) -> str:
    return ", ".join(f"{channel} = {plain(value)}" for channel, value in positions.items())

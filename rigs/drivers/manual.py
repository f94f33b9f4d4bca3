"""A person as the positioner: each move is a request at the terminal.

Nothing is read back, so the operator's confirmation is trusted. Tested with a scripted operator.
"""

from collections.abc import Mapping

from rigs.common.channels import plain, require_positions
from rigs.protocols import Context, Driver, Origin, RigSetupError, Settings


class ManualSettings(Settings):
    """Axes that are set by hand."""


class Manual:
    """See `rigs.protocols.Positioner`."""

    origin: Origin = "kept"  # a scale or a mark on the floor does not reset
    can_home = False

    def __init__(self, settings: ManualSettings, context: Context) -> None:
        if context.ask is None and set(context.channels) - set(context.guided):
            raise RigSetupError(
                "The manual driver asks for each move, but there is no terminal to ask at. "
                "Run the command in a terminal."
            )
        self._ask, self._channels = context.ask, context.channels
        self._units, self._guided = context.units, context.guided
        self._here = {channel: context.last.get(channel, 0.0) for channel in self._channels}
        self._unsure = set(self._channels)
        self._targets: dict[str, float] = {}

    def position(self) -> dict[str, float]:
        return dict(self._here)

    def start_move(self, targets: Mapping[str, float]) -> None:
        # The request waits for finish_move, so that other controllers can start first.
        require_positions(targets, self._channels)
        self._targets = dict(targets)

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        """Ask the operator to make the move, and wait for the answer. `timeout_s` is ignored."""
        targets, self._targets = self._targets, {}
        goal = self._here | targets
        changes = [c for c in goal if c in self._unsure or plain(goal[c]) != plain(self._here[c])]
        changes = [channel for channel in changes if channel not in self._guided]
        if targets and changes and self._ask:
            self._unsure = set(changes)  # an interrupted request may be half done
            *others, final = (
                f"{channel} to {plain(goal[channel])} {self._units.get(channel, 'on its scale')}"
                for channel in changes
            )
            self._ask(f"Set {', '.join(others)} and {final}." if others else f"Set {final}.")
            self._unsure.clear()
        self._here = goal
        return self.position()

    def home(self, timeout_s: float) -> None:
        raise RigSetupError("An axis that is set by hand cannot home. Move it to zero instead.")

    def zero(self, positions: Mapping[str, float]) -> None:
        require_positions(positions, self._channels)
        self._here.update(positions)

    def stop(self) -> None:
        self._targets = {}

    def close(self) -> None:
        """There is no connection."""


DRIVER = Driver(ManualSettings, Manual, attended=True)

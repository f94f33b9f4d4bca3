"""A simulated operator, who carries out the manual driver's requests."""

from collections.abc import Mapping

from rigs.drivers.manual import Manual, ManualSettings
from rigs.emulators.ideal import IdealPositioner
from rigs.protocols import Context


class Rehearsed(Manual):
    """The manual driver, whose every request is carried out on an ideal device."""

    def __init__(self, settings: ManualSettings, context: Context, rig: IdealPositioner) -> None:
        super().__init__(settings, context)
        self._rig = rig

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        self._rig.start_move(super().finish_move(timeout_s))
        return self._rig.finish_move(float("inf"))

    def zero(self, positions: Mapping[str, float]) -> None:
        super().zero(positions)
        self._rig.zero(positions)

"""LCUS (CH340) USB relay boards. Channels are relay numbers, counted from 1.

These boards give no dependable reply, so a dead relay or a wrong port goes unnoticed here.

Tested against an emulator and the frames that third-party drivers send. Not tested on hardware.
"""

from collections.abc import Mapping

from rigs.common.relays import RelayBoard, RelaySettings
from rigs.protocols import Context, Driver, Emulator

_START = 0xA0
_GAP_S = 0.05


class LcusSettings(RelaySettings):
    """An LCUS relay board on a serial port."""


class Lcus(RelayBoard):
    def __init__(self, settings: LcusSettings, context: Context) -> None:
        super().__init__(settings, context, most=254)  # FF asks for the status
        self._ready = self._clock.now() + _GAP_S

    def _switch(self, relay: int, closed: bool) -> None:
        self._clock.sleep(self._ready - self._clock.now())
        self._link.read(0)  # some boards chatter
        frame = [_START, relay, int(closed)]
        self._link.write(bytes([*frame, sum(frame) % 256]))
        self._ready = self._clock.now() + _GAP_S


def _emulate(settings: LcusSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.relays import LcusEmulator

    return LcusEmulator(context.clock)


DRIVER = Driver(LcusSettings, Lcus, _emulate, role="switch")

"""Head trackers that send Open Sound Control over UDP. docs/reference/trackers.md has the signs.

Tested against an emulator, hand-packed bytes and scipy's rotations. Not tested on hardware.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field
from pythonosc.osc_message import OscMessage, ParseError

from rigs.common.tracking import Quaternion, UdpSettings, UdpTracker, to_angles, to_quaternion
from rigs.protocols import Context, Driver, Pose

_ANGLES, _PARTS = ("yaw", "pitch", "roll"), ("qw", "qx", "qy", "qz")
_BUNDLE = b"#bundle\0"
_NUMBERS = re.compile(rb"(/[!-~]*\0{1,4},([fid]{1,4}))\0")


@dataclass(frozen=True)
class _Preset:
    port: int
    prefix: str
    angles: str | None = None
    quaternion: str | None = None
    singles: tuple[str, ...] = ()
    nose_up: bool = False
    """Whether a positive pitch raises the nose."""


_PRESETS = {
    "iem": _Preset(9000, "/SceneRotator/", "ypr", "quaternions", _ANGLES + _PARTS),
    "sparta": _Preset(9000, "/", "ypr", "quaternion", _ANGLES + _PARTS),
    "adm": _Preset(4001, "/adm/lis/", "ypr", nose_up=True),
    "bridgehead": _Preset(8000, "/", "ypr", singles=_ANGLES, nose_up=True),
    "opentrack": _Preset(53101, "/bridge/", quaternion="quat"),
}
"""Where two have one address, "auto" takes the first."""


class OscSettings(UdpSettings):
    """A head tracker that sends OSC over UDP."""

    preset: Literal["auto", "iem", "sparta", "adm", "bridgehead", "opentrack"] = "auto"
    """Whose addresses and signs the sender uses. `auto` tells by the address, and takes `/ypr` for
    SPARTA's."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """The UDP port to listen on. Default: the preset's, or 9000."""
    inverse: bool = False
    """Whether the sender gives the scene's rotation, which undoes the head's. Many do when they are
    set up for a rotator."""


class OscParser:
    """A `rigs.common.tracking.Parser`. It remembers parameters that come one by one."""

    def __init__(self, settings: OscSettings) -> None:
        self._inverse = settings.inverse
        names = reversed(_PRESETS) if settings.preset == "auto" else [settings.preset]
        self._addresses = {
            preset.prefix + word: (preset, word)
            for preset in map(_PRESETS.__getitem__, names)
            for word in (preset.angles, preset.quaternion, *preset.singles)
            if word
        }
        self._singles: dict[str, float] = {}
        self._fresh: set[str] = set()

    def __call__(self, datagram: bytes, time_s: float) -> Iterator[Pose]:
        for address, numbers in _messages(datagram):
            if address in self._addresses and (turn := self._rotation(address, numbers)):
                w, x, y, z = turn
                angles = to_angles((-w if self._inverse else w, x, y, z))
                from_opentrack = self._addresses[address][0] is _PRESETS["opentrack"]
                yield Pose(time_s, *angles, may_be_stale=from_opentrack)

    def _rotation(self, address: str, numbers: list[float]) -> Quaternion | None:
        preset, word = self._addresses[address]
        size = {preset.angles: 3, preset.quaternion: 4}.get(word, 1)
        if len(numbers) != size or not all(abs(number) < 1e6 for number in numbers):
            return None
        if size == 1:
            numbers = self._gathered(word, numbers[0])
        if len(numbers) == 3:
            yaw, pitch, roll = numbers
            return to_quaternion(yaw, -pitch if preset.nose_up else pitch, roll)
        if not 0.9 < (norm := math.hypot(*numbers)) < 1.1:
            return None
        w, x, y, z = (number / norm for number in numbers)
        # OpenTrack puts pitch on x, its yaw to the right on y, and roll on z.
        return (w, z, -x, -y) if preset is _PRESETS["opentrack"] else (w, x, y, z)

    def _gathered(self, word: str, number: float) -> list[float]:
        """All of a rotation's parameters once its last has come, or one has come again."""
        group: Sequence[str] = _ANGLES if word in _ANGLES else _PARTS
        self._singles[word], again = number, word in self._fresh
        self._fresh.add(word)
        if word == group[-1]:
            self._fresh.difference_update(group)
        whole = (again or word == group[-1]) and self._singles.keys() >= set(group)
        return [self._singles[name] for name in group] if whole else []


def _messages(datagram: bytes) -> Iterator[tuple[str, list[float]]]:
    """The address and numbers of each well-formed message that holds only numbers.

    python-osc is given nothing else: it loops for ever on a bundle with a negative size, pads a
    float that is cut short, and logs each unknown type.
    """
    packets = [datagram]
    while packets:
        packet = packets.pop()
        if packet.startswith(_BUNDLE):
            packets += reversed(_elements(packet))
        elif head := _NUMBERS.match(packet):
            words = len(head[1]) // 4 + 1 + len(head[2]) + head[2].count(b"d")
            if len(packet) == 4 * words:
                try:
                    message = OscMessage(packet)
                except (ParseError, ValueError):
                    continue
                yield message.address, message.params


def _elements(bundle: bytes) -> list[bytes]:
    """None if their sizes do not add up. The time tag is ignored."""
    elements, start = [], len(_BUNDLE) + 8
    while start < len(bundle):
        end = start + 4 + int.from_bytes(bundle[start : start + 4])
        elements.append(bundle[start + 4 : end])
        start = end
    return elements if start == len(bundle) else []


def _open(settings: OscSettings, context: Context) -> UdpTracker:
    port = settings.port or _PRESETS.get(settings.preset, _PRESETS["sparta"]).port
    return UdpTracker(settings.host, port, OscParser(settings), context.clock)


DRIVER = Driver(OscSettings, _open, role="tracker")

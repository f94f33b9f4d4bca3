"""Senders of the trackers' wire formats, and a tracker for rehearsals that opens no port."""

import struct
from collections.abc import Callable, Iterable
from typing import Literal

from pythonosc.osc_message_builder import OscMessageBuilder
from scipy.spatial.transform import Rotation

from rigs.common.tracking import Inbox, inverse_of
from rigs.drivers import opentrack
from rigs.drivers.osc import OscParser, OscSettings
from rigs.protocols import Clock, Pose, Settings

_PREFIXES = {"iem": "/SceneRotator/", "adm": "/adm/lis/"}


def opentrack_datagram(pose: Pose) -> bytes:
    """What OpenTrack's UDP output sends for a pose."""
    ahead, left, up = (100 * metres for metres in pose.position_m or (0, 0, 0))
    return struct.pack("<6d", left, up, -ahead, -pose.yaw_deg, pose.pitch_deg, -pose.roll_deg)


def osc_datagrams(
    pose: Pose,
    preset: str = "iem",
    form: Literal["angles", "quaternion"] = "angles",
    singly: bool = False,
    inverse: bool = False,
) -> list[bytes]:
    """What a preset's sender sends for a pose. OpenTrack's has only its quaternion."""
    turn = Rotation.from_euler("ZYX", [pose.yaw_deg, -pose.pitch_deg, pose.roll_deg], degrees=True)
    turn = turn.inv() if inverse else turn
    yaw, down, roll = turn.as_euler("ZYX", degrees=True)
    if preset == "opentrack":
        turn = Rotation.from_euler("YXZ", [-yaw, -down, roll], degrees=True)
        return [_message("/bridge/quat", turn.as_quat(scalar_first=True))]
    if form == "quaternion":
        word = "quaternions" if preset == "iem" else "quaternion"
        parts = dict(zip(("qw", "qx", "qy", "qz"), turn.as_quat(scalar_first=True), strict=True))
    else:
        pitch = -down if preset in ("adm", "bridgehead") else down
        word, parts = "ypr", {"yaw": yaw, "pitch": pitch, "roll": roll}
    prefix = _PREFIXES.get(preset, "/")
    if singly:
        return [_message(prefix + name, [number]) for name, number in parts.items()]
    return [_message(prefix + word, parts.values())]


def _message(address: str, numbers: Iterable[float]) -> bytes:
    builder = OscMessageBuilder(address)
    for number in numbers:
        builder.add_arg(float(number), "f")
    return builder.build().dgram


class RehearsedTracker:
    """A `rigs.protocols.Tracker` that reports the poses it is given.

    They pass through the wire format and the parser of a built-in driver. A plug-in's do not.
    """

    source = "the virtual lab"

    def __init__(self, settings: Settings, clock: Clock, on_close: Callable[[], None]) -> None:
        self._settings, self._inbox, self.close = settings, Inbox(clock), on_close
        self._osc = OscParser(settings) if isinstance(settings, OscSettings) else None

    def show(self, pose: Pose) -> None:
        for parsed in self._received(pose):
            self._inbox.add(parsed)

    def poses(self) -> list[Pose]:
        return self._inbox.poses()

    def _received(self, pose: Pose) -> Iterable[Pose]:
        settings = self._settings
        if isinstance(settings, opentrack.OpenTrackSettings):
            datagram = opentrack_datagram(inverse_of(pose) if settings.inverse else pose)
            return opentrack.parse(datagram, pose.time_s, settings.inverse)
        if self._osc and isinstance(settings, OscSettings):
            (datagram,) = osc_datagrams(pose, settings.preset, inverse=settings.inverse)
            return self._osc(datagram, pose.time_s)
        return [pose]

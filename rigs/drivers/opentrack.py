"""OpenTrack's output "UDP over network".

A datagram is six little-endian doubles: x to the left, y up and z back in centimetres, then yaw to
the right, pitch upwards and roll with the left ear down, in degrees.

Tested against an emulator and hand-packed bytes. Not tested on hardware.
"""

import struct

from pydantic import Field

from rigs.common.tracking import UdpSettings, UdpTracker
from rigs.protocols import Context, Driver, Pose

_DATAGRAM = struct.Struct("<6d")


class OpenTrackSettings(UdpSettings):
    """A head tracker that OpenTrack sends over UDP."""

    port: int = Field(default=4242, ge=1, le=65535)


def parse(datagram: bytes, time_s: float) -> list[Pose]:
    if len(datagram) != _DATAGRAM.size:
        return []
    left, up, back, yaw, pitch, roll = _DATAGRAM.unpack(datagram)
    return [Pose(time_s, -yaw, pitch, -roll, (-back / 100, left / 100, up / 100))]


def _open(settings: OpenTrackSettings, context: Context) -> UdpTracker:
    return UdpTracker(settings.host, settings.port, parse, context.clock)


DRIVER = Driver(OpenTrackSettings, _open, role="tracker")

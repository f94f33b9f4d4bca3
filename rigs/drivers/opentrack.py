"""OpenTrack's output "UDP over network".

A datagram is six little-endian doubles: x to the left, y up and z back in centimetres, then yaw to
the right, pitch upwards and roll with the left ear down, in degrees. When OpenTrack loses the face,
it goes on sending the last pose.

Tested against an emulator and bytes packed from that layout. Not tested on hardware.
"""

import math
import struct
from functools import partial

from pydantic import Field

from rigs.common.tracking import UdpSettings, UdpTracker, inverse_of
from rigs.protocols import Context, Driver, Pose

_DATAGRAM = struct.Struct("<6d")


class OpenTrackSettings(UdpSettings):
    """A head tracker that OpenTrack sends over UDP."""

    port: int = Field(default=4242, ge=1, le=65535)
    """The UDP port to listen on."""
    inverse: bool = False
    """Whether the sender gives the scene's rotation, which undoes the head's."""


def parse(datagram: bytes, time_s: float, inverse: bool = False) -> list[Pose]:
    if len(datagram) != _DATAGRAM.size:
        return []
    left, up, back, yaw, pitch, roll = _DATAGRAM.unpack(datagram)
    pose = Pose(time_s, -yaw, pitch, -roll, (-back / 100, left / 100, up / 100), may_be_stale=True)
    # The inbox drops a non-finite pose, but inverting it would raise an error first.
    return [inverse_of(pose) if inverse and math.isfinite(yaw + pitch + roll) else pose]


def _open(settings: OpenTrackSettings, context: Context) -> UdpTracker:
    parser = partial(parse, inverse=settings.inverse)
    return UdpTracker(settings.host, settings.port, parser, context.clock)


DRIVER = Driver(OpenTrackSettings, _open, role="tracker")

"""The trackers' wire formats, against bytes packed by hand, and their sockets on loopback."""

import math
import random
import socket
import struct
import time
from contextlib import closing

import pytest

from rigs.common.tracking import KEPT, Inbox
from rigs.drivers import opentrack
from rigs.drivers.osc import OscParser, OscSettings
from rigs.emulators.trackers import opentrack_datagram, osc_datagrams
from rigs.protocols import Context, Pose, RigSetupError, VirtualClock
from rigs.registry import find_driver

COS, SIN = math.cos(math.radians(10)), math.sin(math.radians(10))
LEFT, UP, RIGHT_EAR_DOWN = (20, 0, 0), (0, 20, 0), (0, 0, 20)


def padded(text):
    return text.encode() + bytes(4 - len(text) % 4)


def message(address, *numbers):
    types = padded("," + "f" * len(numbers))
    return padded(address) + types + struct.pack(f">{len(numbers)}f", *numbers)


def bundle(*parts):
    return b"#bundle\0" + bytes(8) + b"".join(struct.pack(">i", len(p)) + p for p in parts)


def angles(pose):
    return pose.yaw_deg, pose.pitch_deg, pose.roll_deg


def parsed(*datagrams, **keys):
    parse = OscParser(OscSettings(**keys))
    return [angles(pose) for datagram in datagrams for pose in parse(datagram, 0)]


def test_opentrack_counts_centimetres_and_turns_to_the_right():
    (pose,) = opentrack.parse(struct.pack("<6d", 1, 2, 3, 10, 20, 30), 5)
    assert angles(pose) == (-10, 20, -30) and pose.position_m == (-0.03, 0.01, 0.02)
    assert opentrack.parse(opentrack_datagram(pose), 5) == [pose]


@pytest.mark.parametrize(
    ("datagram", "preset", "expected"),
    [
        (message("/SceneRotator/ypr", 20, 10, 5), "auto", (20, -10, 5)),
        (message("/ypr", 20, 10, 5), "auto", (20, -10, 5)),
        (message("/ypr", 20, 10, 5), "bridgehead", (20, 10, 5)),
        (message("/adm/lis/ypr", 20, 10, 5), "auto", (20, 10, 5)),
        (message("/SceneRotator/quaternions", COS, 0, 0, SIN), "iem", LEFT),
        (message("/quaternion", COS, 0, -SIN, 0), "sparta", UP),
        (message("/quaternion", COS, SIN, 0, 0), "auto", RIGHT_EAR_DOWN),
        (message("/bridge/quat", COS, 0, -SIN, 0), "auto", LEFT),
        (message("/bridge/quat", COS, SIN, 0, 0), "opentrack", UP),
        (message("/bridge/quat", COS, 0, 0, SIN), "auto", RIGHT_EAR_DOWN),
        (
            bundle(message("/yaw", 20), bundle(message("/pitch", 0), message("/roll", 0))),
            "auto",
            LEFT,
        ),
    ],
)
def test_each_preset_has_its_senders_signs(datagram, preset, expected):
    assert parsed(datagram, preset=preset) == [pytest.approx(expected, abs=1e-4)]


def test_a_scenes_rotation_is_undone():
    assert parsed(message("/ypr", -20, 0, 0), inverse=True) == [pytest.approx(LEFT)]


@pytest.mark.parametrize("seed", range(20))
def test_every_form_carries_any_pose(seed):
    chance = random.Random(seed)
    pose = Pose(0, chance.uniform(-179, 179), chance.uniform(-80, 80), chance.uniform(-179, 179))
    forms = [(p, "angles", False) for p in ("iem", "sparta", "adm", "bridgehead", "opentrack")]
    forms += [(p, f, True) for p in ("iem", "sparta") for f in ("angles", "quaternion")]
    for preset, form, singly in forms:
        inverse = chance.random() < 0.5
        sent = osc_datagrams(pose, preset, form, singly, inverse)
        got = parsed(*sent, preset=preset, inverse=inverse)
        assert got == [pytest.approx(angles(pose), abs=0.01)]


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        message("/ypr", 1, 2),
        message("/ypr", 1, 2, 3)[:-2],
        message("/ypr", math.nan, 0, 0),
        message("/quaternion", 0, 0, 0, 0),
        message("/volume", 1, 2, 3),
        b"#bundle\0" + bytes(8) + struct.pack(">i", -4),
        bundle(message("/ypr", 1, 2, 3))[:-4],
    ],
)
def test_a_malformed_datagram_is_dropped(datagram):
    assert parsed(datagram) == [] and opentrack.parse(datagram, 0) == []


def test_damaged_datagrams_never_give_a_pose_that_is_no_number():
    chance, clock = random.Random(1), VirtualClock()
    inbox, osc = Inbox(clock), OscParser(OscSettings())
    whole = bundle(message("/ypr", 1, 2, 3)), message("/quaternion", 1, 0, 0, 0), bytes(48)
    for _ in range(5000):
        datagram = bytearray(chance.choice(whole))
        for _ in range(chance.randrange(1, 9)):
            datagram[chance.randrange(len(datagram))] = chance.choice([255, 127, 0, 102])
        for parse in (osc, opentrack.parse):
            for pose in parse(bytes(datagram), clock.now()):
                inbox.add(pose)
        clock.sleep(0.02)
    poses = inbox.poses()
    assert poses and all(math.isfinite(angle) for pose in poses for angle in angles(pose))


def test_a_flood_is_thinned_but_keeps_a_twitch():
    clock = VirtualClock()
    inbox = Inbox(clock)
    for number in range(20_000):
        inbox.add(Pose(clock.now(), 5 * (number == 7777), 0, 0))
        clock.sleep(5e-5)
    yaws = [pose.yaw_deg for pose in inbox.poses()]
    assert 95 < len(yaws) < 105 and max(yaws) == 5


@pytest.mark.slow
def test_poses_that_nobody_fetches_take_bounded_memory():
    clock = VirtualClock()
    inbox = Inbox(clock)
    for _ in range(KEPT + 500):
        inbox.add(Pose(clock.now(), 0, 0, 0))
        clock.sleep(0.02)
    assert len(inbox.poses()) == KEPT


@pytest.fixture
def sender():
    with socket.socket(type=socket.SOCK_DGRAM) as made:
        yield made


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def opened(name, port):
    driver = find_driver(name)
    return closing(driver.open(driver.settings(port=port), Context(())))


@pytest.mark.parametrize(
    ("name", "datagram"),
    [("opentrack", struct.pack("<6d", 0, 0, 0, -20, 0, 0)), ("osc", message("/ypr", 20, 0, 0))],
)
def test_a_tracker_listens_on_loopback_and_outlives_garbage(name, datagram, sender):
    port, chance = free_port(), random.Random(2)
    with opened(name, port) as tracker:
        assert tracker._socket.getsockname() == ("127.0.0.1", port)
        for _ in range(2000):
            sender.sendto(chance.randbytes(chance.choice([3, 49, 4000])), ("127.0.0.1", port))
        for _ in range(1000):
            sender.sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.02)
            if poses := tracker.poses():
                break
    assert angles(poses[0]) == pytest.approx(LEFT)


def test_a_port_in_use_is_named_and_freed():
    port = free_port()
    with opened("osc", port), pytest.raises(RigSetupError, match=f"{port}.*in use"):
        opened("opentrack", port)
    with opened("opentrack", port) as again:
        assert again.poses() == []

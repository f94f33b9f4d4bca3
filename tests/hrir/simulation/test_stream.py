"""The virtual lab's stream, against its takes and against a convolution made sample by sample."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from hrir.audio.interface import Streaming
from hrir.errors import AudioError, InputError
from hrir.geometry.frames import unit_vectors
from hrir.simulation.conditions import Conditions
from hrir.simulation.lab import VirtualLab
from hrir.simulation.motion import AxisHistory
from hrir.simulation.rbf import SphericalRbf
from hrir.sofa.reading import read_sofa
from rigs.protocols import Context
from rigs.registry import find_driver
from tests.support import campaigns, needs
from tests.support.stream_faults import SpoiltLab, dropout, slam

pytestmark = pytest.mark.filterwarnings("ignore:.*right ear.s position first")

RATE = 48000
EXACT = {"noise_dbfs": -200, "distortion": 0, "drift_ppm": 0, "latency_s": 0.02}
NOISE = signal.lfilter(
    signal.firwin(101, 17000, fs=RATE), 1, np.random.default_rng(0).normal(0, 0.05, RATE)
)
BURST = NOISE[:9000] * np.hanning(9000)


def plan(moves="listener_yaw", speed=40, **simulation):
    axis = campaigns.TABLE | {"moves": moves, "limits": [-400, 400], "speed_per_s": speed}
    return campaigns.plan(axis=[axis], simulation=EXACT | simulation, rotation={"continuous": True})


def table(lab):
    """The real GRBL driver on the lab's emulator."""
    driver = find_driver("grbl")
    settings = driver.settings(port="no-such-port")
    return lab.open_controller("table", driver, settings, Context(("X",), lab.clock))


def read(stream, *counts):
    return np.hstack([stream.read(count).samples for count in counts])


def error_db(ours, true):
    return 10 * np.log10((np.square(ours - true).sum(-1) / np.square(true).sum(-1)).max())


def rms_db(samples):
    return 10 * np.log10(np.square(samples).mean(-1))


class Quiet(VirtualLab):
    conditions = Conditions(True, True, 0.1, 20, floor=0.5, reverberation_s=0.1)


@pytest.mark.parametrize(("latency_s", "drift_ppm"), [(0.04321, 60), (0, -100), (0.5, 35)])
def test_a_stream_at_rest_equals_a_take(latency_s, drift_ppm):
    lab = Quiet(plan(latency_s=latency_s, drift_ppm=drift_ppm, distortion=0.03))
    assert isinstance(lab, Streaming)
    rig = table(lab)
    rig.start_move({"X": 33.3})
    rig.finish_move(10)
    with lab.repeat({1: BURST, 4: BURST[::-1]}, 12000) as stream:
        start = read(stream, 1, 4800, 21000)
        stream.finish()
        samples = np.hstack([start, read(stream, 777, 50000)])
    thrice = [np.tile(np.pad(each, (0, 3000)), 3) for each in (BURST, BURST[::-1])]
    take = lab.play_record(dict(zip((1, 4), thrice, strict=True)), samples.shape[1])
    assert error_db(samples, take.samples) < -70


def test_long_signals_overlap_and_time_passes_only_as_needed():
    lab = VirtualLab(plan())
    with lab.repeat({4: BURST}, 4000) as stream:
        first = read(stream, 4800)
        assert lab.clock.now() == pytest.approx(0.1)
        lab.clock.sleep(0.2)  # The fourth period begins at 0.25 s.
        stream.finish()
        second = read(stream, 4800)
        assert lab.clock.now() == pytest.approx(0.3)
        samples = np.hstack([first, second, read(stream, 20400)])
    true = sum(np.roll(np.pad(BURST, (0, 21000)), 960 + 4000 * k) for k in range(4))
    assert error_db(samples[2], true) < -90
    with pytest.raises(AudioError, match="has ended"):
        stream.read(1)


def scripted(lab, moves, path):
    began = lab.clock.now()
    lab.standing = lambda: {moves: float(path(lab.clock.now() - began))}


def speeding(time_s):
    return 50 + 60 * np.maximum(time_s - 0.05, 0) ** 2


def each_sample(lab, frames, angles):
    """(2, frames) the listener's sound, with a response of its own for every sample."""
    padded, heard = np.pad(NOISE, (RATE, 0)), []
    for frame, angle in zip(frames, angles, strict=True):
        path = lab.responses_at(0, {"listener_yaw": angle})
        heard.append(path @ padded[RATE + frame :: -1][: path.shape[1]])
    return np.transpose(heard)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("head", "reverberation_s"),
    [(None, 0), (None, 0.05), ("thk_ku100_circ360", 0), ("thk_ku100_l2702", 0)],
)
def test_a_turning_listener_hears_each_sample_at_its_own_angle(head, reverberation_s):
    head = head and read_sofa(needs.shared(f"heads/{head}.sofa"))
    lab = VirtualLab(plan(reverberation_s=reverberation_s), head)
    scripted(lab, "listener_yaw", speeding)
    with lab.repeat({1: NOISE}, RATE) as stream:
        samples = read(stream, *[4800] * 6)[:2, 960:]
    frames = np.arange(1000, 27000, 211)
    angles = speeding(0.01 + frames / RATE)
    assert error_db(samples[:, frames], each_sample(lab, frames, angles)) < -58
    assert error_db(samples[:, frames], each_sample(lab, frames, angles + 0.1)) > -50


@pytest.mark.slow
@pytest.mark.parametrize("reverberation_s", [0, 0.05])
def test_a_travelling_speaker_sends_each_sample_from_its_own_angle(reverberation_s):
    lab = VirtualLab(plan("speaker_azimuth", reverberation_s=reverberation_s))
    scripted(lab, "speaker_azimuth", lambda time_s: speeding(np.minimum(time_s, 0.3)))
    frames, clicks, true = np.arange(100, 20000, 331), np.zeros(RATE), np.zeros((2, RATE))
    for frame in frames:
        clicks[frame] = 0.1
        path = lab.responses_at(0, {"speaker_azimuth": speeding(min(0.01 + frame / RATE, 0.3))})
        true[:, frame : frame + path.shape[1]] += 0.1 * path
    with lab.repeat({1: clicks}, RATE) as stream:
        samples = read(stream, *[4800] * 6)[:2, 960:]
    assert error_db(samples, true[:, : samples.shape[1]]) < -55


def test_the_sound_follows_a_blocking_move_through_its_ramps():
    lab = VirtualLab(plan())
    rig, seen = table(lab), []
    began = lab.clock.now()
    with lab.repeat({1: NOISE}, RATE) as stream:
        rig.start_move({"X": -12})
        rig.finish_move(10)
        samples = read(stream, RATE)[:2, 960:]
    twin = VirtualLab(plan())
    other = table(twin)
    other.start_move({"X": -12})
    frames = np.arange(1000, 40000, 307)
    for frame in frames:
        twin.clock.sleep(began + 0.01 + frame / RATE - twin.clock.now())
        seen.append(twin.standing()["listener_yaw"])
    assert np.ptp(seen) > 10
    assert error_db(samples[:, frames], each_sample(lab, frames, seen)) < -55


def test_ripple_is_a_share_of_the_speed_and_is_gone_at_rest():
    times = np.arange(0, 42, 0.0025)
    track = AxisHistory(0, {"listener_yaw": 0, "listener_x": 0}, 0.01)
    for time in times[1:]:
        track.add(time, {"listener_yaw": 10 * min(time, 40), "listener_x": time})
    axes, _ = track.at(times)
    share = np.diff(axes["listener_yaw"])[400:][:14400] / 0.025 - 1  # one turn
    sizes = np.abs(np.fft.rfft(share)) / 7200
    assert sizes[[1, 24]] == pytest.approx(0.005, rel=0.01)
    assert np.delete(sizes, [1, 24]).max() < 1e-5
    assert (axes["listener_yaw"][times > 40.25] == 400).all()
    assert axes["listener_x"] == pytest.approx(times)


def test_ripple_reaches_the_sound():
    lab = VirtualLab(plan(speed_ripple=0.02))
    scripted(lab, "listener_yaw", lambda time_s: 20 * time_s)
    with lab.repeat({1: NOISE}, RATE) as stream:
        samples = read(stream, 30000)[:2, 960:]
    frames = np.arange(9000, 29000, 211)
    even = np.radians(20 * (0.01 + frames / RATE))
    true = np.degrees(even + 0.01 * (np.sin(even + 1) + np.sin(24 * even) / 24))
    assert error_db(samples[:, frames], each_sample(lab, frames, true)) < -58


def test_motor_noise_is_heard_at_the_microphones_while_an_axis_moves():
    lab = VirtualLab(plan(motor_noise_dbfs=-60, noise_dbfs=-100))
    scripted(lab, "listener_yaw", lambda time_s: np.clip(time_s, 1, 7))
    with lab.repeat({}, RATE) as stream:
        before, _, during, _, after = (read(stream, n * RATE) for n in (1, 1, 5, 1, 1))
    assert rms_db(during) == pytest.approx([-60, -60, -100], abs=0.3)
    assert rms_db(np.hstack([before, after])) == pytest.approx(-100, abs=0.1)
    frequency_hz, power = signal.welch(during[0], RATE, nperseg=4800)
    assert frequency_hz[power.argmax()] == pytest.approx(437, abs=10)


@pytest.mark.slow
def test_ordinary_noise_is_that_of_a_take_and_does_not_depend_on_the_reads():
    recordings = []
    for counts in ([9 * RATE], [4321] * 100):
        lab = VirtualLab(plan(conditions="ordinary", noise_dbfs=-90))
        with lab.repeat({}, RATE) as stream:
            recordings.append(read(stream, *counts)[:, : 9 * RATE])
    np.testing.assert_array_equal(*recordings)
    take = lab.play_record({1: np.zeros(10)}, 9 * RATE).samples
    assert rms_db(recordings[0]) == pytest.approx(rms_db(take), abs=0.3)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_stream():
    lab, held = VirtualLab(plan()), []
    scripted(lab, "listener_yaw", lambda time_s: 3 * time_s)
    with lab.repeat({1: BURST}, 12000) as stream:
        tracemalloc.start()
        for _ in range(3):
            read(stream, round(3.75 * RATE))  # as long as a piece of noise lasts
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[2] - held[1] < 100_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thk_ku100_circ360", "thk_ku100_l2702"])
def test_a_turning_measured_head_keeps_its_own_responses_and_has_no_steps(name):
    data = read_sofa(needs.shared(f"heads/{name}.sofa"))
    smooth, nearest = VirtualLab(plan(), data).head, VirtualLab(campaigns.plan(), data).head
    for direction in data.points[["azimuth_deg", "elevation_deg"]][::37].tolist():
        source = (*direction, 1.4)
        assert error_db(smooth.responses(source), nearest.responses(source)) < -120
    path = np.array([smooth.responses((angle, 0, 1.4)) for angle in np.arange(20, 30, 0.05)])
    assert error_db(path[1:], path[:-1]) < -35


@pytest.mark.slow
def test_between_dense_directions_a_sphere_is_found_again():
    points = read_sofa(needs.shared("heads/thk_ku100_l2702.sofa")).points
    sphere = VirtualLab(plan()).head
    directions = points[["azimuth_deg", "elevation_deg"]].tolist()
    between = SphericalRbf(
        unit_vectors(points), np.array([sphere.responses((*each, 1)) for each in directions])
    )
    for each in np.random.default_rng(1).uniform((0, -90), (360, 90), (100, 2)):
        assert error_db(between(*each), sphere.responses((*each, 1))) < -40


def test_other_responses_are_refused_too():
    class Louder(VirtualLab):
        def responses(self, speaker):
            return 2 * super().responses(speaker)

    with pytest.raises(InputError, match="Override `responses_at`"), Louder(plan()).repeat({}, 9):
        pass


def test_faults_fall_at_their_times():
    faults = slam(0.15), dropout(0.4), dropout(0.6, lost=True, reported=False), slam(0, stream=2)
    with VirtualLab(plan()).repeat({1: NOISE}, RATE) as stream:
        true = read(stream, RATE)
    with SpoiltLab(plan(), *faults).repeat({1: NOISE}, RATE) as stream:
        parts = [stream.read(4800) for _ in range(8)]
    assert [number for number, part in enumerate(parts) if part.flags] == [4]
    true[:2, 7200:12000] += faults[0].sound
    true[:, 19200:19456] = 0
    true = np.delete(true, slice(28800, 29056), axis=1)[:, :38400]
    np.testing.assert_allclose(np.hstack([part.samples for part in parts]), true, atol=1e-5)

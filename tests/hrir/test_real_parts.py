"""The path that real hardware takes: PortAudio, pyserial and a process of its own."""

import signal
import time

import h5py
import numpy as np
import pytest
import soundfile

from tests.support import campaigns, mysofa
from tests.support.bench import bench
from tests.support.truth import aligned_error_db, error_db

pytestmark = pytest.mark.slow

MEASURE = ("measure", "campaign.toml", "-o", "head.h5")


def assert_left(left, right):
    assert np.abs(left).argmax() < np.abs(right).argmax() - 20
    assert np.linalg.norm(left) > 2 * np.linalg.norm(right)


def exported_errors(rig):
    rig.run("export", "head.h5", "-o", "head.sofa")
    loaded = mysofa.load(rig.folder / "head.sofa")
    pairs = zip(loaded.samples, loaded.positions, strict=True)
    return [error_db(ours, rig.head(*place[:2]), 48000) for ours, place in pairs]


@pytest.mark.parametrize(
    ("mounting", "resets", "latency_s"), [(1, True, 0.0317), (-1, False, 0.95)]
)
def test_kemar_comes_out_as_it_went_in(tmp_path, mounting, resets, latency_s):
    azimuths = [0, 45, 90, 180, 270] if mounting == 1 else [0, 90, 250]
    with bench(tmp_path, mounting, resets, latency_s=latency_s) as rig:
        axis = campaigns.BASE["axis"][0] | {"scale": mounting}
        rig.write(axis=[axis], grid={"azimuth_deg": azimuths}, sweep={"duration_s": 1.0})
        rig.run(*MEASURE)
        errors = exported_errors(rig)
        assert rig.table.truth("X") == 0
    assert len(errors) == len(azimuths)
    assert max(errors) <= -65
    assert [rig.lab.peaks[output] for output in (2, 3)] == [0, 0]
    assert 0.12 < max(rig.lab.peaks.values()) <= 10 ** (-18 / 20)

    with h5py.File(tmp_path / "head.h5") as file:
        stored = file["sets/measured/responses"][:]
        np.testing.assert_allclose(file["takes/drift_ppm"][:], 60, atol=0.01)
    np.testing.assert_array_equal(mysofa.load(tmp_path / "head.sofa").samples, stored)
    assert_left(*stored[azimuths.index(90)])
    soundfile.write(tmp_path / "click.wav", np.eye(1, 4800, 100)[0] / 2, 48000, "FLOAT")
    assert_left(*mysofa.sofalizer(tmp_path / "head.sofa", tmp_path / "click.wav", 90).T)
    rig.run("render", "head.sofa", "click.wav", "-o", "out.wav", "--azimuth", 90, "--elevation", 0)
    assert_left(*soundfile.read(tmp_path / "out.wav")[0].T)


def test_each_fault_of_the_set_up_gets_a_message_and_nothing_moves(tmp_path):
    faults = [
        ({"sweep": {"duraton_s": 1}}, 2, "Did you mean duration_s"),
        ({"audio": {"device": "Fireface"}}, 2, "Fireface"),
        ({"controller": {"table": {"driver": "grbl", "port": "nowhere"}}}, 2, "nowhere"),
        ({"speaker": [{"output": 9, "distance_m": 1.4}]}, 2, "9"),
        ({"sweep": {"stop_hz": 30000}}, 2, "24000 Hz"),
        ({"grid": {"elevation_deg": 30}}, 2, "cannot reach"),
        ({"audio": {"loopback": {"output": 3, "input": 3}}}, 1, "loopback is dead"),
        ({"microphone": [{"input": 1}, {"input": 4}]}, 1, "Dead channel"),
    ]
    (tmp_path / "head.h5").write_bytes(b"earlier work")
    with bench(tmp_path) as rig:
        for changes, code, words in faults:
            rig.write(**changes)
            assert words in rig.run(*MEASURE, "--force", code=code)
        assert b"G53" not in rig.table.received
    assert (tmp_path / "head.h5").read_bytes() == b"earlier work"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["campaign.toml", "head.h5"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_interruption_stops_the_table_and_the_same_command_goes_on(tmp_path, how):
    with bench(tmp_path, resets=False, speed=40) as rig:
        rig.write(grid={"azimuth_deg": [0, 60]}, axis=[campaigns.TABLE])
        process = rig.start(*MEASURE)
        deadline = time.monotonic() + 60
        while b"X-60" not in rig.table.received and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.3)
        process.send_signal(how)
        assert "Interrupted" in process.communicate(timeout=60)[1]
        assert process.returncode == 130
        time.sleep(1.5)
        assert -55 < rig.table.truth("X") < 0
        assert "partial: 1 of 2" in rig.run("info", "head.h5")
        rig.run(*MEASURE)
        assert max(exported_errors(rig)) <= -65


@pytest.mark.parametrize(("split", "loopback"), [(True, True), (True, False), (False, False)])
def test_two_devices_and_no_cable(tmp_path, split, loopback):
    audio = {"device": None, "input_device": "lab-in", "output_device": "lab-out"} if split else {}
    with bench(tmp_path, split=split, drift_ppm=-140 if split else 0, latency_s=0.05) as rig:
        rig.write(audio=audio | ({} if loopback else {"loopback": None}), sweep={"duration_s": 0.5})
        rig.run(*MEASURE)
    with h5py.File(tmp_path / "head.h5") as file:
        stored, takes = file["sets/measured/responses"][:], file["takes"]
        np.testing.assert_allclose(takes["drift_ppm"], -140 if split else 0, atol=0.05)
        zero = "loopback" if loopback else "geometry per take" if split else "geometry per run"
        assert set(takes["time_zero"]) == {zero.encode()}
    true = np.array([rig.head(azimuth) for azimuth in (0, 90, 180, 270)])
    if loopback:
        assert error_db(stored, true, 48000) <= -65
    elif split:
        assert max(aligned_error_db(*pair, 48000) for pair in zip(stored, true, strict=True)) <= -60
    else:  # One delay serves all directions.
        assert aligned_error_db(stored.reshape(8, -1), true.reshape(8, -1), 48000) <= -60

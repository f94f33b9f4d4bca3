"""Turns, killed runs and a doubt, as release 0.2 wrote them. The files are never written again.

All are from the virtual lab. turns.h5 has a turn for each of two speakers, and killed-turns.h5 was
killed during the second. killed-phones.h5 and killed-hand.h5 were killed after their second take.
In doubted.h5 the gain rose by 2 dB before the last two positions, which a control take showed.
"""

import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

from hrir import Store, load_set

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")


@pytest.fixture(autouse=True)
def copies(hrir, tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1-turns"), tmp_path, dirs_exist_ok=True)


def by_direction(file, name="measured"):
    data = load_set(file, name)
    directions = data.points[["azimuth_deg", "elevation_deg"]].tolist()
    return dict(zip(directions, data.to_array(), strict=True))


def worst_error_db(found, wanted):
    """Over all of the wanted directions, each of which must have been found."""
    shares = [np.sum((found[at] - true) ** 2) / np.sum(true**2) for at, true in wanted.items()]
    return 10 * np.log10(max(*shares, 1e-30))


def in_doubt(hrir, file):
    findings = hrir("info", file, "--json").json["findings"]
    doubts = [each for each in findings if each["severity"] == "doubt"]
    return sorted({place["azimuth_deg"] for each in doubts for place in each["positions"]})


def finish(hrir, campaign, file, *options):
    hrir("measure", campaign, "-o", file, "--simulate", *options)
    assert hrir("info", file, "--json").json["complete"]
    assert not Path(f"{file}.journal").exists()


@pytest.mark.parametrize(
    ("file", "count", "crc"),
    [
        ("turns.h5", 26, 1460131725),
        ("killed-turns.h5", 15, 3801166155),
        ("killed-phones.h5", 2, 1290931387),
        ("killed-hand.h5", 2, 4293166270),
        ("doubted.h5", 5, 4147094527),
    ],
)
def test_every_sample_is_there(file, count, crc):
    data = load_set(file)
    assert (len(data), zlib.crc32(data.responses.tobytes())) == (count, crc)


@pytest.mark.parametrize("file", ["turns.h5", "killed-turns.h5"])
def test_the_recording_of_a_turn_is_there(file):
    with Store(file) as store:
        assert zlib.crc32(store.recording(3).tobytes()) == 2483761204


def test_the_killed_turns_resume_and_keep_the_saved_one(hrir):
    saved = {at: each for at, each in by_direction("killed-turns.h5").items() if at[1] == 0}
    finish(hrir, "turns.toml", "killed-turns.h5")
    resumed = by_direction("killed-turns.h5")
    assert worst_error_db(resumed, by_direction("turns.h5")) < -40
    # A position may be measured again at rest, to compare the two runs.
    assert sum(np.array_equal(resumed[at], each) for at, each in saved.items()) > len(saved) / 2
    with Store("killed-turns.h5") as store:
        assert zlib.crc32(store.recording(3).tobytes()) == 2483761204


@pytest.mark.parametrize("file", ["turns.h5", "killed-turns.h5"])
def test_turns_are_derived_again_from_their_recordings(hrir, file):
    wanted = by_direction("turns.h5")
    finish(hrir, "turns.toml", file)
    hrir("process", file, "--raw", "--name", "again")
    assert worst_error_db(by_direction(file, "again"), wanted) < -40
    hrir("process", file, "--azimuth-step", 2.5, "--name", "fine")
    fine = by_direction(file, "fine")
    assert fine.keys() >= {(2.5 * n, elevation) for n in range(25) for elevation in (0, 30)}
    assert worst_error_db(fine, wanted) < -40


def test_turns_can_be_measured_again(hrir):
    before = by_direction("turns.h5")
    finish(hrir, "turns.toml", "turns.h5", "--redo", "all")
    assert worst_error_db(by_direction("turns.h5"), before) < -40
    with Store("turns.h5") as store:
        assert set(store.takes["run"][store.progress.good]) == {1}


@pytest.mark.parametrize("name", ["phones", "hand"])
def test_a_killed_run_resumes_with_its_takes(hrir, name):
    file = f"killed-{name}.h5"
    saved = load_set(file).responses
    finish(hrir, f"{name}.toml", file)
    assert len(load_set(file)) == 4
    with Store(file) as store:
        np.testing.assert_array_equal(store.take_responses(np.arange(2)).to_array(), saved)
    hrir("process", file, "--gain", -20, "--name", "quiet")
    quiet, measured = load_set(file, "quiet"), load_set(file, "measured")
    np.testing.assert_allclose(quiet.responses, measured.responses / 10, atol=1e-7)


def test_a_doubt_stands_until_its_positions_are_measured_again(hrir):
    before = by_direction("doubted.h5")
    hrir("process", "doubted.h5", "--gain", -20, "--name", "quiet")
    assert in_doubt(hrir, "doubted.h5") == [90, 120]
    hrir("measure", "doubted.toml", "-o", "doubted.h5", "--simulate", "--redo", "doubted")
    with Store("doubted.h5") as store:
        assert not [each for each in store.findings("measured") if each.severity == "doubt"]
    mended = {at: each * 10 ** (-2 / 20 * (at[0] >= 90)) for at, each in before.items()}
    assert worst_error_db(by_direction("doubted.h5"), mended) < -40

"""What release 0.2 added to format 1 and to the interface. The files are never written again.

All are from the virtual lab: seats in a walled room with places found by sound, a tracked person
with a regridded set, the same campaign killed part of the way, and headphones.
"""

import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

from hrir import Store, flatten, load_set
from tests.released.interface import lines

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")


@pytest.fixture(autouse=True)
def copies(hrir, tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1-additions"), tmp_path, dirs_exist_ok=True)


def test_nothing_that_was_added_is_gone():
    added = Path(__file__).with_name("interface-0.2.txt").read_text("utf-8").splitlines()
    assert set(added) - set(lines()) == set()


@pytest.mark.parametrize(
    ("file", "kind", "crc"),
    [
        ("seats.h5", "room", 2442393276),
        ("person.h5", "hrir", 132279933),
        ("phones.h5", "headphones", 2595398091),
    ],
)
def test_every_sample_is_there(file, kind, crc):
    data = load_set(file)
    assert (data.kind, zlib.crc32(data.responses.tobytes())) == (kind, crc)


def test_labels_walls_and_places_are_there():
    rows = flatten(load_set("seats.h5", "located"))
    assert rows.labels[::8] == ("A1", "Süd") and rows.room.volume_m3 == pytest.approx(56)
    assert rows.microphone_m[-1] == pytest.approx([1, -0.1, 0], abs=1e-3)
    assert (rows.uncertainty_m < 0.006).all()


def test_origins_and_poses_are_there():
    with Store("person.h5") as store:
        assert store.responses("dense").origins.tolist() == ["measured", "interpolated", "invented"]
        assert np.isfinite(store.takes["head_pose"][:, :3]).all()


def test_the_killed_run_resumes_with_its_takes(hrir):
    saved = load_set("killed.h5")
    assert len(saved) == 2
    done = hrir("measure", "person.toml", "-o", "killed.h5", "--simulate", "--json")
    assert done.json["measured"] == 3
    np.testing.assert_array_equal(load_set("killed.h5").responses[:2], saved.responses)


@pytest.mark.parametrize("name", ["seats", "phones"])
def test_a_campaign_can_be_measured_again(hrir, name):
    hrir("measure", f"{name}.toml", "-o", f"{name}.h5", "--simulate", "--redo", "all")
    with Store(f"{name}.h5") as store:
        assert len(store.takes) == 2 * store.counts["planned"]

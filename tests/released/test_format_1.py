"""Files that release 0.1 wrote. They are never written again: a new format gets a new folder.

Both are of a sphere in the virtual lab. In head.h5 the take at 90° clipped and is flagged, and
there is a minimum-phase set. killed.h5 still has all of its takes in the journal.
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
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("file", "name", "azimuths", "responses_crc", "recording_crc"),
    [
        ("head.h5", "measured", [0, 270], 2846971856, 4092339476),
        ("head.h5", "minimum", [0, 270], 206415535, 4092339476),
        ("killed.h5", "measured", [0, 90, 270], 2187737634, 4055700612),
    ],
)
def test_every_sample_is_there(file, name, azimuths, responses_crc, recording_crc):
    with Store(file) as store:
        data = store.responses(name)
        assert data.points["azimuth_deg"].tolist() == azimuths
        assert zlib.crc32(data.responses[:].tobytes()) == responses_crc
        assert zlib.crc32(store.recording(1).tobytes()) == recording_crc
        assert (data.title, data.metadata["subject"]) == ("Kugel, 9 cm – format 1", "sphere")
        assert [each.name for each in data.receivers] == ["left", "right"]
        assert store.takes["drift_ppm"] == pytest.approx(35, abs=0.01)
        assert store.header.campaign_text == Path("campaign.toml").read_text("utf-8")


def test_recipe_delays_and_flags_are_there():
    with Store("head.h5") as store:
        assert store.responses().recipe["keys"]["minimum_phase"]
        assert store.responses().delays_s[1] == pytest.approx([0.00445645, 0.00376532], abs=1e-8)
        assert store.flagged["reason"].tolist() == [b"clipping: input 1 reaches full scale"]


@pytest.mark.parametrize("file", ["head.h5", "killed.h5"])
def test_the_campaign_can_be_finished_and_used(hrir, file):
    done = hrir("measure", "campaign.toml", "-o", file, "--simulate", "--redo", "flagged", "--json")
    assert done.json["measured"] == 3
    hrir("process", file, "--raw")
    again, measured = load_set(file), load_set(file, "measured")
    np.testing.assert_allclose(again.responses, measured.responses, atol=1e-4)
    hrir("export", file, "-o", "head.sofa")
    left, right = np.abs(load_set("head.sofa").nearest(90).to_array()[0])
    assert left.argmax() < right.argmax()

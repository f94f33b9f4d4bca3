import json

import h5py
import numpy as np
import pytest

from hrir.errors import HrirError, HrirWarning, InputError
from hrir.store import writer
from hrir.store.merging import merge
from hrir.store.reader import Store
from tests.support import campaigns, rough

pytestmark = pytest.mark.slow


def test_the_latest_take_wins_and_all_are_kept(measured, tmp_path):
    a = measured("a.h5", [0, 90])
    b = measured("b.h5", [90, 180, 270], killed=True, simulation={"seed": 1})
    (tmp_path / "b.h5.journal/00000003.npz").unlink()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    done = merge([b, a], tmp_path / "c.h5")
    assert (done.planned, done.measured, done.missing) == (4, 3, 1)
    assert before == {path: path.read_bytes() for path in before}
    with Store(a) as old, Store(b) as new, Store(done.path) as both:
        assert both.takes["take"].tolist() == [1, 2, 3, 4]
        assert both.takes["run"].tolist() == [0, 0, 1, 1]
        assert [run["merged_from"]["file"] for run in both.header.runs] == ["a.h5", "b.h5"]
        for number, (store, take) in enumerate([(old, 1), (old, 2), (new, 1), (new, 2)], 1):
            np.testing.assert_array_equal(both.recording(number), store.recording(take))
            np.testing.assert_array_equal(
                both.take_responses(np.array([number - 1])).to_array(),
                store.take_responses(np.array([take - 1])).to_array(),
            )
        first, second, kept = (
            store.responses().select(azimuth_deg=90).to_array() for store in (old, new, both)
        )
        assert np.array_equal(kept, second)
        assert not np.array_equal(kept, first)
    merge([done.path, a], tmp_path / "again.h5")
    with Store(measured("again.h5", [0, 90, 180, 270], simulation={"seed": 1})) as store:
        assert (store.counts["measured"], len(store.takes), len(store.header.runs)) == (4, 5, 3)


def test_a_later_bad_take_does_not_win(measured, tmp_path):
    a, b = measured("a.h5"), measured("b.h5")
    with h5py.File(b, "r+") as file:
        file["takes/status"][:] = b"flagged"
    with Store(merge([a, b], tmp_path / "c.h5").path) as store:
        assert sorted(store.progress.good) == [0, 1]
        assert len(store.takes) == 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"metadata": {"subject": "other"}}, "subject: 'kemar' and 'other'"),
        ({"kind": "reference"}, "kind: 'hrir' and 'reference'"),
        ({"audio": {"sample_rate": 44100}}, "sample rate"),
        ({"response": {"length_s": 0.03}}, "length in samples: 960 and 1440"),
        ({"microphone": [{"name": "a", "input": 1}, {"name": "b", "input": 2}]}, "microphones"),
        ({"sweep": {"level_dbfs": -20}}, "excitation, sweep.level_dbfs"),
    ],
)
def test_unlike_campaigns(measured, tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        merge([measured("a.h5", [0]), measured("b.h5", [0], **changes)], tmp_path / "c.h5")
    assert not (tmp_path / "c.h5").exists()


def test_other_refusals(measured, tmp_path):
    a, b, out = measured("a.h5"), measured("b.h5"), tmp_path / "c.h5"
    with writer.locked(a), pytest.raises(HrirError, match="is writing"):
        merge([a, b], out)
    with h5py.File(b, "r+") as file:
        settings = json.loads(file["campaign/settings"][()]) | {"simulation": None}
        file["campaign/settings"][()] = json.dumps(settings)
    for paths, output, message in [
        ([a], out, "at least two"),
        ([a, a], out, "twice"),
        ([a, b], a, "also an input"),
        ([a, b], out, "'simulated' and 'real'"),
    ]:
        with pytest.raises(InputError, match=message):
            merge(paths, output, force=True)


def test_what_is_not_carried_over_is_said(measured, tmp_path):
    a, b = (measured(f"{t}.h5", metadata={"subject": "s", "temperature_c": t}) for t in (19, 22))
    with h5py.File(a, "r+") as file:
        file.copy("sets/measured", "sets/final")
    with pytest.warns(HrirWarning) as caught:
        merge([a, b], tmp_path / "c.h5")
    sets, labels = (str(each.message) for each in caught)
    assert "(final) are not carried over" in sets
    assert "temperature_c differs (19.0, 22.0)" in labels


def test_lost_origins_and_places_are_named(measured, tmp_path):
    a, b = measured("a.h5"), measured("b.h5")
    with h5py.File(a, "r+") as file:
        for name in ("dense", "found"):
            file.copy("sets/measured", f"sets/{name}")
        file["sets/dense/origins"] = np.array(["measured", "invented"], "S12")
        file["sets/found/receivers_m"] = np.zeros((2, 2, 3))
    said = r"dense is regridded \(1 measured, 0 interpolated, 1 invented.*found has .* --places"
    with pytest.warns(HrirWarning, match=said):
        merge([a, b], tmp_path / "c.h5")


def test_command(hrir, measured):
    files = measured("a.h5"), measured("b.h5", [180])
    assert "3 of 3" in hrir("merge", *files, "-o", "c.h5").out
    assert "--force" in hrir("merge", *files, "-o", "c.h5", code=2).err
    assert hrir("merge", *files, "-o", "c.h5", "--force", "--json").json["measured"] == 3


def test_parts_that_waited_differently_merge_and_derive_again(hrir, measured, tmp_path):
    parts = [
        measured(name, [azimuth], **rough.ARC, simulation={"reverberation_s": reverberation_s})
        for name, azimuth, reverberation_s in (("a.h5", 0, 0.1), ("b.h5", 90, 0.15))
    ]
    merge(parts, tmp_path / "c.h5")
    hrir("process", "c.h5", "--raw")
    with Store("c.h5") as store:
        assert store.header.stimulus_of(0).schedule[1] < store.header.stimulus_of(1).schedule[1]
        again, first = store.responses().to_array(), store.responses("measured").to_array()
    np.testing.assert_allclose(again, first, atol=1e-4)


def test_a_pose_is_the_same_whichever_way_the_table_reached_it(measured, tmp_path):
    def room(name, limits, yaws=(0, 90, 180, 270)):
        axis, grid = [campaigns.TABLE | {"limits": limits}], {"azimuth_deg": None, "yaw_deg": yaws}
        dry = {"reverberation_s": 0}
        return measured(name, kind="brir", axis=axis, grid=grid, simulation=dry)

    parts = [room("a.h5", [-180, 180]), room("b.h5", [0, 360])]
    assert merge(parts, tmp_path / "c.h5").planned == 4
    with Store(room("a.h5", [-360, 0])) as store:
        assert (store.counts["planned"], store.counts["measured"], len(store.takes)) == (4, 4, 4)
    with Store(room("twice.h5", [-180, 180], (-180, 180))) as store:
        assert store.counts["measured"] == store.counts["planned"] == len(store.takes)

import pytest

from tests.support import campaigns

SLIDE = {"controller": "table", "channel": "Y", "limits": [0, 2]}


@pytest.fixture
def plan(hrir, tmp_path):
    def plan(table, keys=None, code=0, **changes):
        folder = tmp_path / "elsewhere"
        folder.mkdir(exist_ok=True)
        (folder / "points.csv").write_text(table, "utf-16")
        grid = {"file": "points.csv", "azimuth_deg": None} | (keys or {})
        return hrir("plan", campaigns.write(folder, grid=grid, **changes), "--json", code=code)

    return plan


def test_rows_are_crossed_with_the_keys_beside_the_file(plan):
    axes = [campaigns.TABLE, SLIDE | {"moves": "speaker_distance"}]
    ran = plan("El;Az\n0;22,5\n0;-90", {"distance_m": [2, 1.4]}, axis=axes)
    found = {(p["azimuth_deg"], p["distance_m"]) for p in ran.json["positions"]}
    assert found == {(22.5, 2), (270, 2), (22.5, 1.4), (270, 1.4)}


def test_poses_in_a_room(plan):
    axes = [campaigns.TABLE, SLIDE | {"moves": "listener_x"}]
    ran = plan("x (cm),yaw\n40,90", kind="brir", axis=axes)
    (position,) = ran.json["positions"]
    assert (position["azimuth_deg"], position["distance_m"]) == pytest.approx((270, 1))


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("x,y,z\n1,0,0", {}, "poses in a room"),
        ("az\n0", {"azimuth_deg": 5}, "both"),
        ("az\n0", {"file": "none.csv"}, "does not exist"),
        ("az\n1e300", {}, "1e+300"),
        ("az\n0", {"elevation_deg": {"start": 0, "stop": 90, "step": 1e-5}}, "200,000"),
        ("az\n0", {"elevation_deg": {"start": 0, "stop": 90, "step": 1e-320}}, "200,000"),
        ("az\n0\n1\n2", {"elevation_deg": {"start": 0, "stop": 90, "step": 1e-3}}, "270,003"),
    ],
)
def test_refusals(plan, table, keys, words):
    assert words in " ".join(plan(table, keys, code=2).err.split())

import re

from tests.support import campaigns


def test_a_small_plan_does_not_need_zero_megabytes(hrir, tmp_path):
    path = campaigns.write(tmp_path, grid={"azimuth_deg": 0})
    assert 0 < hrir("plan", path, "--json").json["disk_bytes"] < 500_000
    assert re.search(r"Disk space: +1 MB", hrir("plan", path).out)


def test_grid_numbers_give_the_order_for_a_field_recorder(hrir, tmp_path):
    path = campaigns.write(tmp_path, grid={"azimuth_deg": [90, 0, 270, 180]})
    positions = hrir("plan", path, "--json").json["positions"]
    order = {each["grid_number"]: each["azimuth_deg"] for each in positions}
    assert order == {1: 90, 2: 0, 3: 270, 4: 180}

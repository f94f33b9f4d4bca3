import re

from tests.support import campaigns


def test_a_small_plan_does_not_need_zero_megabytes(hrir, tmp_path):
    path = campaigns.write(tmp_path, grid={"azimuth_deg": 0})
    assert 0 < hrir("plan", path, "--json").json["disk_bytes"] < 500_000
    assert re.search(r"Disk space: +1 MB", hrir("plan", path).out)

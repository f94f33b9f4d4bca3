"""Radians are noticed in every table of angles, and small ranges of degrees are kept."""

import numpy as np
import pytest

from hrir.campaign.grid import file_directions, wanted_columns
from hrir.campaign.loading import parse_campaign
from hrir.errors import HrirWarning, InputError
from hrir.exchange.wav.index import read_index
from hrir.render.tracks import read_track
from hrir.text.positions import COLUMNS
from hrir.text.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def table(tmp_path):
    def table(header, row, angles):
        lines = [row.format(n=n, angle=angle) for n, angle in enumerate(angles)]
        (tmp_path / "t.csv").write_text("\n".join([header, *lines]))
        return tmp_path / "t.csv"

    return table


@pytest.mark.parametrize("degrees", [(-30, 0, 30), (0, 90, 180, 270), range(-10, 11, 5)])
@pytest.mark.parametrize("decimals", [4, 15])
@pytest.mark.parametrize(
    ("read", "header", "row"),
    [
        (read_track, "time,azimuth", "{n},{angle}"),
        (file_directions, "azimuth,elevation", "90,{angle}"),
        (read_index, "file,azimuth,distance,yaw", "{n}.wav,30,1,{angle}"),
    ],
)
def test_round_angles_in_radians_are_refused(table, read, header, row, degrees, decimals):
    with pytest.raises(InputError, match=rf"radians.*{max(degrees)}°.*\(rad\)"):
        read(table(header, row, np.radians(degrees).round(decimals)))


@pytest.mark.parametrize("yaws", [(0, 1.57, 3.14), (-0.52, 0.52), (0.0123, -0.4311, 0.2871)])
def test_angles_that_may_be_radians_get_a_warning_until_they_have_a_unit(table, yaws):
    with pytest.warns(HrirWarning, match="yaw.*radians"):
        assert tuple(read_table(table("az,yaw", "30,{angle}", yaws), COLUMNS)["yaw_deg"]) == yaws
    index = read_index(table("file,az,r,yaw°", "a,30,1,{angle}", yaws))
    assert tuple(index.points["yaw_deg"]) == yaws
    found = read_table(table("yaw (rad)", "{angle}", yaws), COLUMNS)["yaw_deg"]
    assert found == pytest.approx(np.degrees(yaws))


@pytest.mark.parametrize("step", [0.01, 0.05, 0.1, 0.2, 0.25, 0.35, 0.45, 0.5, 0.9, 1, 1.5, 1.8, 2])
def test_a_small_range_of_degrees_is_read_without_a_word(table, step):
    for count in (1, 2, 3):
        yaws = (step * np.arange(-count, count + 1)).round(2).tolist()
        assert read_table(table("yaw", "{angle}", yaws), COLUMNS)["yaw_deg"].tolist() == yaws


def test_radians_that_are_called_degrees_get_a_warning(table):
    with pytest.warns(HrirWarning, match="would be 90°"):
        read_track(table("time,azimuth_deg", "{n},{angle}", (0, 1.5708)))
    campaign = parse_campaign(
        'kind = "brir"\nmicrophone = [{ input = 1 }, { input = 2 }]\n'
        "speaker = [{ output = 1, position_m = [2, 0, 0] }]\ngrid.yaw_deg = [0, 0.5236]"
    )
    with pytest.warns(HrirWarning, match="would be 30°"):
        wanted_columns(campaign)

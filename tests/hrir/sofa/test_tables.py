"""Every file that is written, against the conventions' tables and against pysofaconventions."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import sofar

from hrir import export_sofa, load_set
from hrir.geometry.frames import make_points, seating_points
from hrir.sofa.conventions import GENERAL, HRIR, MIMO, NAMES, SRIR
from hrir.sofa.headphone_convention import HEADPHONES
from tests.hrir.sofa.test_conventions import brirs
from tests.support import needs
from tests.support.sofa_tables import faults, second_opinion

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")

WALLS = {"room_corners_m": [[-2, -1, 0], [4, 5, 3]]}
RING = make_points([(azimuth, 0, 2) for azimuth in range(0, 360, 60)])
SETS = {
    "head": brirs(kind="hrir", points=RING),
    "one direction": brirs(kind="hrir", points=RING).subset(np.array([0])),
    "reference": brirs(kind="reference", points=RING).with_receivers([0]),
    "brir": brirs(metadata=WALLS),
    "no walls": brirs(),
    "array": brirs(kind="room", metadata=WALLS).with_receivers([0, 1, 0]),
    "moving speakers": brirs(
        points=make_points([(a, 0, 2) for a in range(6)], speaker=[1, 2] * 3), metadata=WALLS
    ),
    "headphones": brirs(kind="headphones", points=seating_points(6)),
}
CASES = [
    (name, convention)
    for name, data in SETS.items()
    for convention in NAMES
    if convention == GENERAL or (name == "headphones") == (convention == HEADPHONES)
    if convention != HRIR or len(data.receivers) == 2
]


def with_everything(data):
    rng, shape = np.random.default_rng(0), data.responses.shape[:2]
    more = {"temperature_c": 21, "room": "Süd", "room_description": "Bare", "comment": "x" * 5000}
    return replace(
        data,
        metadata={**data.metadata, **more},
        labels=("a",) * len(data),
        delays_s=rng.uniform(0, 1e-3, shape),
        receivers_m=rng.normal(0, 0.1, (*shape, 3)),
        uncertainty_m=rng.uniform(0, 0.01, (*shape, 3)),
        origins=np.resize(["measured", "invented"], len(data)),
    )


def assert_conforms(path):
    """But for one departure: the room conventions ask for walls, and none are made up."""
    with netCDF4.Dataset(path) as file:
        no_walls = file.SOFAConventions in (SRIR, MIMO) and "RoomCornerA" not in file.variables
        expected = [f"GLOBAL:RoomType is {file.RoomType}"] * no_walls
    assert faults(path) == expected
    assert not second_opinion(path)


@pytest.mark.slow
@pytest.mark.parametrize("dress", [replace, with_everything])
@pytest.mark.parametrize(("name", "convention"), CASES)
def test_every_set_in_every_convention(tmp_path, name, convention, dress):
    export_sofa(dress(SETS[name]), tmp_path / "a.sofa", convention=convention, keep_delays=True)
    assert_conforms(tmp_path / "a.sofa")


@pytest.mark.parametrize(
    "name",
    [
        "sofa/listen_1002",
        "sofa/fabian_ctf",
        "sofa/UniS_Room_A_BRIR_16k",
        "sofa/sonicom_smoothed",
        "headphones/rostock_kemar_hd600",
    ],
)
def test_public_files_that_are_written_again(tmp_path, name):
    data = load_set(needs.shared(f"{name}.sofa"))
    export_sofa(data.subset(np.arange(min(len(data), 4))), tmp_path / "a.sofa")
    assert_conforms(tmp_path / "a.sofa")


@pytest.mark.parametrize("convention", [SRIR, MIMO, GENERAL])
def test_carried_variables_get_the_dimensions_of_the_table(tmp_path, convention):
    sofa = sofar.Sofa(SRIR)
    sofa.Data_IR, sofa.Data_Delay = np.ones((1, 2, 8)), np.zeros((1, 2))
    sofa.ReceiverPosition, sofa.ReceiverUp = np.zeros((2, 3, 1)), [[[0], [0], [1]]] * 2
    sofa.ReceiverView, sofa.MeasurementDate = [[[0], [1], [0]]] * 2, 1.7e9
    for name in ("ReceiverDescriptions", "EmitterDescriptions"):
        sofa.delete(name)
    sofar.write_sofa(tmp_path / "in.sofa", sofa)
    export_sofa(load_set(tmp_path / "in.sofa"), tmp_path / "a.sofa", convention=convention)
    assert faults(tmp_path / "a.sofa") == []
    with netCDF4.Dataset(tmp_path / "a.sofa") as file:
        assert file["ReceiverView"][..., 0].tolist() == [[0, 1, 0]] * 2
        assert file["MeasurementDate"][:].tolist() == [1.7e9]


def test_the_checks_can_fail(tmp_path):
    export_sofa(SETS["brir"], path := tmp_path / "a.sofa", convention=SRIR)
    with netCDF4.Dataset(path, "a") as file:
        file.delncattr("Title")
        file.Version = "9"
        file["RoomVolume"].Units = "litre"
        file["SourceView"].Units = "degree, degree, metre"
        file.renameVariable("RoomCornerA", "Old")
        file.renameVariable("ReceiverPosition", "Older")
        file.createVariable("ReceiverPosition", "f4", ("R", "C")).setncatts(vars(file["Older"]))
    assert set(faults(path)) == {
        "GLOBAL:Title is missing",
        "GLOBAL:Version is 9",
        "RoomVolume:Units is litre",
        "SourceView:Units is degree, degree, metre",
        "GLOBAL:RoomType needs RoomCornerA",
        "ReceiverPosition is along RC",
        "ReceiverPosition is of type f4",
    }
    assert second_opinion(path)


def test_the_room_is_named_from_the_metadata(tmp_path):
    old = {"sofa_RoomShortName": "old", "sofa_RoomLocation": "Graz"}
    export_sofa(brirs(metadata={"Room": "Studio 3", **old}), tmp_path / "a.sofa")
    export_sofa(brirs(metadata={"room_description": "Bare", **old}), tmp_path / "b.sofa")
    with netCDF4.Dataset(tmp_path / "a.sofa") as a, netCDF4.Dataset(tmp_path / "b.sofa") as b:
        assert (a.RoomShortName, a.RoomLocation) == ("Studio 3", "Graz")
        assert (a.RoomDescription, b.RoomDescription) == ("Not described", "Bare")

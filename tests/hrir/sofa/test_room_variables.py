"""The room, and microphones that have a place for each position, through SOFA and WAV."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import sofar

from hrir import HrirWarning, ResponseSet, export_sofa, export_wav, import_sofa, load_set
from hrir.exchange.importing import import_wav
from hrir.sets.room import room_of
from tests.support import mysofa, walled

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
CONVENTIONS = ["SingleRoomSRIR", "SingleRoomMIMOSRIR", "GeneralFIR"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = walled.plan(grid={"x_m": [0, 1, 2]})
    responses = np.random.default_rng(0).normal(size=(6, 2, 64)).astype(np.float32)
    metadata = {"room_corners_m": walled.CORNERS_M, "temperature_c": 21, "room": "Studio 3"}
    return ResponseSet(
        responses, 16000, plan.points, plan.receivers, "room", metadata=metadata, labels=("a",) * 6
    )


@pytest.fixture
def placed(data):
    moved_m = np.random.default_rng(1).normal(0, 0.02, (3, 2, 3)).round(6)
    return replace(data, receivers_m=np.repeat(walled.ARRAY_M + moved_m, 2, axis=0))


def foreign(**changes):
    """sofar's default file, with one speaker and one listener."""
    sofa = sofar.Sofa("SingleRoomSRIR")
    sofa.Data_IR = np.eye(1, 64)[None]
    for name in ("ReceiverDescriptions", "EmitterDescriptions"):
        sofa.delete(name)
    for name, value in changes.items():
        setattr(sofa, name, value)
    sofar.write_sofa("foreign.sofa", sofa)
    return load_set("foreign.sofa")


@pytest.mark.slow
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_the_room_goes_into_sofa_and_comes_back(data, convention, recwarn):
    export_sofa(data, "a.sofa", convention=convention)
    import_sofa("a.sofa", "a.h5")
    export_sofa(load_set("a.h5"), "b.sofa", convention=convention)
    assert not [each for each in recwarn if "Left out" in str(each.message)]
    for name in ("a.sofa", "b.sofa"):
        sofa = sofar.read_sofa(name, verify=True, verbose=False)
        assert sofa.GLOBAL_RoomType == "shoebox"
        assert np.vstack([sofa.RoomCornerA, sofa.RoomCornerB]).tolist() == walled.CORNERS_M
        assert (sofa.RoomCorners_Type, sofa.RoomCorners_Units) == ("cartesian", "metre")
        assert sofa.RoomVolume == pytest.approx(walled.VOLUME_M3)
        assert room_of(load_set(name).select(x_m=1)).corners_m.tolist() == walled.CORNERS_M


def test_a_volume_alone_is_a_reverberant_room(data):
    export_sofa(replace(data, metadata={"room_volume_m3": 80}), "a.sofa")
    sofa = sofar.read_sofa("a.sofa", verify=True, verbose=False)
    assert (sofa.GLOBAL_RoomType, sofa.RoomVolume) == ("reverberant", 80)
    assert room_of(load_set("a.sofa")).plain() == {"corners_m": None, "volume_m3": 80}


def test_a_file_for_renderers_stays_free_field(placed):
    export_sofa(replace(placed, kind="brir"), "a.sofa", head_relative=True)
    with netCDF4.Dataset("a.sofa") as file:
        assert file.RoomType == "free field"
        assert not {"RoomCornerA", "RoomVolume"} & set(file.variables)
    assert np.array_equal(mysofa.load("a.sofa").samples, placed.responses)


@pytest.mark.parametrize("convention", ["SingleRoomSRIR", "GeneralFIR"])
def test_libmysofa_still_reads_a_room(placed, convention):
    export_sofa(placed, "a.sofa", convention=convention)
    assert np.array_equal(mysofa.load("a.sofa", check=False).samples, placed.responses)


@pytest.mark.slow
def test_mirroring_takes_the_walls_along(data, hrir):
    export_sofa(data, "a.sofa")
    export_wav(data, "own")
    import_sofa("a.sofa", "a.h5")
    import_wav("own", "b.h5")
    for name in ("a.h5", "b.h5"):
        hrir("process", name, "--mirror", "--rotate", "20")
        hrir("export", name, "-o", "out.sofa", "--force")
        hrir("export", name, "-o", "out", "--wav", "--force")
        import_wav("out", "out.h5", force=True)
        for each in map(load_set, (name, "out.sofa", "out.h5")):
            assert each.points["source_y_m"][0] == pytest.approx(-0.5)
            assert room_of(each).corners_m.tolist() == [[-1, -2.4, -1.2], [4.2, 1.5, 1.6]]


@pytest.mark.slow
def test_corrected_walls_replace_those_of_an_import(data, hrir):
    export_sofa(data, "a.sofa")
    import_sofa("a.sofa", "a.h5")
    hrir("label", "a.h5", "room_corners_m=[[-2, -2, -2], [4, 2, 2]]")
    hrir("export", "a.h5", "-o", "b.sofa")
    assert str(room_of(load_set("b.sofa"))) == "6 × 4 × 4 m from (-2, -2, -2) to (4, 2, 2), 96 m³"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"SourcePosition": [4, 1, 1], "ListenerPosition": [0.5, 1, 1]},
        {"RoomCornerB": [0, 0, 0]},
        {"RoomCornerB": [5, np.nan, 3], "RoomVolume": np.nan},
        {"RoomCornerB": [5, 4, 3], "SourcePosition": [1, -1, 0], "RoomVolume": -1},
    ],
)
def test_nonsense_in_a_foreign_file_is_no_room(data, changes):
    assert room_of(foreign(**changes)) is None


@pytest.mark.slow
def test_foreign_corners_may_be_in_any_order_or_spherical(data):
    places = {"SourcePosition": [1, 1, 1], "ListenerPosition": [2, 2, 1]}
    room = room_of(foreign(RoomCornerA=[4, 0, 3], RoomCornerB=[0, 4, 0], **places))
    assert room.plain() == {"corners_m": [[0, 0, 0], [4, 4, 3]], "volume_m3": 48}
    far = [45, np.degrees(np.arctan2(3, np.hypot(4, 4))), np.sqrt(41)]
    units = {"RoomCorners_Type": "spherical", "RoomCorners_Units": "degree, degree, metre"}
    assert room_of(foreign(RoomCornerB=far, **units, **places)).plain() == room.plain()


@pytest.mark.slow
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_microphones_keep_their_place_at_each_position(placed, convention):
    export_sofa(placed, "a.sofa", convention=convention)
    written = sofar.read_sofa("a.sofa", verify=True, verbose=False).ReceiverPosition
    rows = placed.receivers_m[:: 2 if "MIMO" in convention else 1]
    assert np.array_equal(written, rows.transpose(1, 2, 0))
    import_sofa("a.sofa", "a.h5")
    for name in ("a.sofa", "a.h5"):
        assert load_set(name).receivers_m == pytest.approx(placed.receivers_m, abs=1e-9)


def test_places_that_differ_within_a_pose_are_told(placed):
    placed.receivers_m[1] += 0.02
    with pytest.warns(HrirWarning, match="differ by up to 0.02 m"):
        export_sofa(placed, "a.sofa")


def test_places_follow_their_wav_files(placed, tmp_path):
    export_wav(replace(placed, uncertainty_m=placed.receivers_m / 10), "out")
    heading, *rows = (tmp_path / "out/index.csv").read_text().splitlines()
    (tmp_path / "out/index.csv").write_text("\n".join([heading, rows[5], rows[0]]))
    import_wav("out", "a.h5")
    back = load_set("a.h5")
    assert np.array_equal(back.receivers_m, placed.receivers_m[[5, 0]])
    assert np.array_equal(back.uncertainty_m, back.receivers_m / 10)

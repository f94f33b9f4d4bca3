"""Where the speakers of a SOFA file stand and face, worked out from the file by hand."""

import netCDF4
import numpy as np
import pytest

from hrir import export_sofa, import_sofa, load_set
from hrir.geometry.frames import LISTENER, POINT, SPEAKER, columns, make_points, to_spherical
from hrir.sofa.conventions import GENERAL, MIMO, SRIR
from tests.hrir.sofa.test_conventions import brirs

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
PLACED = pytest.mark.parametrize("convention", [SRIR, MIMO, GENERAL])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def room(listeners_m, speakers_m):
    """Every speaker at every place of the listener."""
    heard_m = np.repeat(listeners_m, len(speakers_m), axis=0)
    seen = to_spherical(np.tile(speakers_m, (len(listeners_m), 1)) - heard_m)
    points = make_points(seen, heard_m, 0, np.resize(np.arange(len(speakers_m)) + 1, len(seen)))
    return brirs(kind="room", points=points, responses=np.ones((len(points), 2, 8)), labels=())


def speakers(path):
    """Place, view and up of each (measurement, emitter) in the room, as AES69 defines them."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        count, emitters = (len(file.dimensions[axis]) for axis in "ME")

        def of_source(name):
            return np.broadcast_to(file[name][:], (count, 3))

        def of_emitter(name, default=None):
            values = file[name][:] if name in file.variables else np.reshape(default, (1, 3, 1))
            return np.broadcast_to(values, (emitters, 3, count)).transpose(2, 0, 1)

        view, up = of_source("SourceView"), of_source("SourceUp")
        frame = np.stack([view, np.cross(up, view), up], axis=1)
        place = of_source("SourcePosition")[:, None] + of_emitter("EmitterPosition") @ frame
        axes = (of_emitter("EmitterView", (1, 0, 0)), of_emitter("EmitterUp", (0, 0, 1)))
        return [each.reshape(-1, 3) for each in (place, *(axis @ frame for axis in axes))]


@PLACED
def test_speakers_face_a_head_however_it_turns(convention):
    export_sofa(brirs(), "a.sofa", convention=convention)
    place, view, up = speakers("a.sofa")
    assert place == pytest.approx(columns(brirs().points, SPEAKER))
    assert place + 2 * view == pytest.approx(np.tile((1, 2, 0.5), (6, 1)))
    assert up == pytest.approx(np.tile((0, 0, 1), (6, 1)))


@PLACED
def test_speakers_stand_still_for_a_listener_who_moves(convention):
    """Ahead, straight above, straight below, amid the places, and high on the left."""
    listeners_m = [(-1, 0, 1), (1, 0, 1), (1, 0, 1)]
    speakers_m = [(3, 0, 1), (0, 0, 3), (0, 0, 0), (0, 0, 1), (0, 4, 4)]
    export_sofa(room(listeners_m, speakers_m), "a.sofa", convention=convention)
    place, view, up = speakers("a.sofa")
    views = [(-1, 0, 0), (0, 0, -1), (0, 0, 1), (1, 0, 0), (0, -0.8, -0.6)]
    ups = [(0, 0, 1), (1, 0, 0), (1, 0, 0), (0, 0, 1), (0, -0.6, 0.8)]
    for found, expected in ((place, speakers_m), (view, views), (up, ups)):
        assert found == pytest.approx(np.tile(expected, (3, 1)), abs=1e-6)


@PLACED
@pytest.mark.parametrize("seed", range(3))
def test_any_speaker_faces_the_listener_and_comes_back(convention, seed):
    rng = np.random.default_rng(seed)
    sources = rng.uniform((0, -90, 0.5), (360, 90, 5), (6, 3))
    points = make_points(sources, rng.normal(size=(3, 3)).repeat(2, axis=0), 70, [1, 2] * 3)
    export_sofa(brirs(points=points), "a.sofa", convention=convention)
    place, view, up = speakers("a.sofa")
    assert place + sources[:, 2:] * view == pytest.approx(columns(points, LISTENER), abs=1e-6)
    assert np.linalg.norm(np.cross(view, up), axis=1) == pytest.approx(1)
    back = load_set("a.sofa")
    assert columns(back.points, POINT.names) == pytest.approx(columns(points, POINT.names))
    assert not [key for key in back.metadata if "view" in key.lower() or "kept" in key]


def aimed(convention, **values):
    """A file of another's, with these variables changed."""
    export_sofa(brirs(), "in.sofa", convention=convention)
    with netCDF4.Dataset("in.sofa", "a") as file:
        file.APIName = "another"
        file.delncattr("SpeakerFacing")
        for name, value in values.items():
            file[name][:] = np.resize(value, file[name].shape)
    import_sofa("in.sofa", "in.h5")
    return speakers("in.sofa")


@pytest.mark.slow
@PLACED
@pytest.mark.parametrize(
    ("source", "values"),
    [
        (SRIR, {"SourceView": [(0, 1, 0), (-1, 0, 0)]}),
        (MIMO, {"EmitterView": [(0, 1, 0), (-1, 0, 0)]}),
        (MIMO, {"SourceView": (0, 1, 0), "SourcePosition": (1, 1, 0)}),
    ],
)
def test_imported_views_survive_two_round_trips(source, values, convention, recwarn):
    before = aimed(source, **values)
    data = load_set("in.h5")
    if source == SRIR and convention == MIMO:  # Another's rows carry no speakers' numbers.
        convention = SRIR
    export_sofa(data, "a.sofa", convention=convention)
    export_sofa(load_set("a.sofa"), "b.sofa", convention=convention)
    assert np.array(speakers("b.sofa")) == pytest.approx(np.array(before), abs=1e-9)
    assert not [each for each in recwarn if "View" in str(each.message)]


def test_one_imported_view_survives_even_if_it_is_the_default():
    aimed(SRIR, SourceView=(1, 0, 0))
    export_sofa(load_set("in.h5"), "a.sofa")
    export_sofa(load_set("a.sofa"), "b.sofa")
    assert speakers("b.sofa")[1].tolist() == [[1, 0, 0]] * 6


def test_an_imported_view_does_not_turn_the_frame_of_a_lone_emitter(hrir):
    place, _, _ = aimed(SRIR, SourceView=(0, 1, 0))
    assert "SourceView" in hrir("export", "in.h5", "-o", "a.sofa", "--convention", MIMO).err
    assert speakers("a.sofa")[0] == pytest.approx(place)


@pytest.mark.parametrize("change", ["--mirror", "--head-relative"])
def test_views_that_no_longer_hold_are_named(hrir, change):
    aimed(MIMO, EmitterView=[(0, 1, 0), (-1, 0, 0)], EmitterPosition=[(2, 0, 0), (3, 0, 0)])
    if change == "--mirror":
        hrir("process", "in.h5", change)
    flags = [change] * (change != "--mirror")
    assert "EmitterView" in hrir("export", "in.h5", "-o", "a.sofa", *flags).err


@PLACED
def test_a_file_of_the_first_release_keeps_its_positions_and_is_mended(convention):
    export_sofa(brirs(), "old.sofa", convention=convention)
    with netCDF4.Dataset("old.sofa", "a") as file:
        file.delncattr("SpeakerFacing")
        file["SourceView"][:] = np.resize((1, 0, 0), file["SourceView"].shape)
        for name in {"EmitterView", "EmitterUp"} & set(file.variables):
            file.renameVariable(name, name.replace("Emitter", "Unused"))
    old = load_set("old.sofa")
    assert columns(old.points, POINT.names) == pytest.approx(columns(brirs().points, POINT.names))
    export_sofa(old, "new.sofa", convention=convention)
    place, view, _ = speakers("new.sofa")
    assert place + 2 * view == pytest.approx(columns(old.points, LISTENER))

"""Files as others publish them: wrong labels, NaN positions, and variables that we do not use."""

import shutil
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar

from hrir.errors import HrirWarning
from hrir.exchange.loading import load_set, open_set
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import LISTENER, SOURCE, columns
from hrir.sofa.reading import read_sofa
from tests.hrir.sofa.test_reading import public, write
from tests.support import mysofa

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")


def changed(name, variables=None, **attributes):
    """in.sofa: a public file with more attributes, and {name: (dimensions, values, attributes)}."""
    shutil.copyfile(public(name), "old.sofa")
    with netCDF4.Dataset("old.sofa") as old, netCDF4.Dataset("in.sofa", "w") as file:
        file.setncatts(vars(old) | attributes)
        for axis, size in ({k: len(v) for k, v in old.dimensions.items()} | {"S": 4}).items():
            file.createDimension(axis, size)
        given = {k: (v.dimensions, v[:], vars(v)) for k, v in old.variables.items()}
        for key, (axes, values, notes) in (given | (variables or {})).items():
            created = file.createVariable(key, "S1" if "S" in axes else "f8", tuple(axes))
            created[:] = values
            created.setncatts(notes)


@pytest.mark.slow
def test_a_dry_head_is_one_whatever_its_room_type(hrir):
    changed("listen_1002", RoomType="Reverberant")
    done = hrir("import", "in.sofa", "-o", "a.h5", "--json")
    assert done.json["kind"] == "hrir"
    assert "--kind" in done.err
    hrir("process", "a.h5", "--minimum-phase")
    assert (
        hrir("import", "in.sofa", "-o", "b.h5", "--kind", "BRIR", "--json").json["kind"] == "brir"
    )
    assert load_set("b.h5").kind == "brir"
    assert "hrir, reference" in hrir("import", "in.sofa", "-o", "c.h5", "--kind", "x", code=2).err


@pytest.mark.parametrize(
    ("name", "samples", "noise", "kind"),
    [
        ("UniS_Room_A_BRIR_16k", 1600, 0, "brir"),  # 0.1 s of a real room
        ("listen_1002", 16384, 1e-5, "hrir"),  # padded to 0.37 s
        ("listen_1002", 4096, 3e-3, "hrir"),  # Noise is no room.
    ],
)
def test_the_length_does_not_decide(tmp_path, name, samples, noise, kind):
    data = read_sofa(public(name))
    responses = noise * np.random.default_rng(0).standard_normal((8, 2, samples))
    responses[..., : data.samples] += data.responses[:8, :, :samples]
    variables = {
        "Data.IR": ("MRN", responses, ""),
        "Data.SamplingRate": ("I", data.sample_rate_hz, ""),
    }
    assert read_sofa(write(tmp_path, variables, M=8, N=samples)).kind == kind


def test_short_responses_at_several_places_keep_their_room(tmp_path):
    path = write(tmp_path, {"ListenerPosition": ("MC", [(0, 0, 0), (0, 1, 0)], "cartesian")})
    with netCDF4.Dataset(path, "a") as file:
        file.RoomType = "reverberant"
    assert read_sofa(path).kind == "brir"


@pytest.mark.parametrize(
    ("name", "values", "listener_x"),
    [
        ("ListenerPosition", np.nan, [0, 0]),
        ("ListenerPosition", [(1, 0, 0), (np.nan, 5, 0)], [1, 0]),
        ("ListenerView", np.nan, [0, 0]),
        ("EmitterPosition", np.nan, [0, 0]),
    ],
)
def test_nan_is_the_default_with_a_warning(tmp_path, name, values, listener_x):
    with pytest.warns(HrirWarning, match=f"NaN for {name}"):
        points = read_sofa(write(tmp_path, {name: ("MC", values, "cartesian")})).points
    assert columns(points, LISTENER).tolist() == [[x, 0, 0] for x in listener_x]
    assert columns(points, SOURCE).tolist() == [[0, 0, 2 - x] for x in listener_x]


METRES = {"Type": "cartesian", "Units": "meter"}
EXTRAS = {
    "RoomVolume": ("I", 84.5, {"Units": "cubic meter"}),
    "SourceView": ("IC", (-1, 0, 0), METRES),
    "SourceUp": ("IC", (0, 0, 1), {}),
    "SourceModel": ("MS", np.array(list("8020"), "S1"), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("through", ["in.sofa", "a.h5"])
@pytest.mark.parametrize("name", ["listen_1002", "UniS_Room_A_BRIR_16k"])
def test_extras_survive_a_round_trip(hrir, name, through):
    changed(name, EXTRAS, SourceManufacturer="Müller")
    assert "Left out" not in hrir("import", "in.sofa", "-o", "a.h5").err
    assert "Left out" not in hrir("export", through, "-o", "out.sofa").err
    out = sofar.read_sofa("out.sofa", verbose=False)
    assert (out.RoomVolume, out.RoomVolume_Units) == (84.5, "cubic metre")
    assert out.SourceView.tolist() == [[-1, 0, 0]]
    assert (out.GLOBAL_SourceModel, out.GLOBAL_SourceManufacturer) == ("8020", "Müller")
    if name == "listen_1002":
        assert np.allclose(mysofa.load("out.sofa").samples, load_set("a.h5").responses)


@pytest.mark.slow
def test_what_is_lost_is_named(hrir):
    many = {f"Own{n}": ("I", n, {"Units": "metre", "Comment": "text"}) for n in range(12)}
    changed("listen_1002", many | {"Wind": ("M", np.arange(187), {})}, Lab_Notes="x")
    assert "Wind" in hrir("import", "in.sofa", "-o", "a.h5").err
    assert "Wind" in hrir("export", "in.sofa", "-o", "direct.sofa").err
    told = hrir("export", "a.h5", "-o", "out.sofa").err.replace(",", ".")
    with netCDF4.Dataset("out.sofa") as file:
        written = {*file.variables, *file.ncattrs()}
    assert all((name in written) != (f"{name}." in told) for name in (*many, "Lab_Notes"))
    assert mysofa.load("out.sofa").samples.shape == (187, 2, 512)


@pytest.mark.parametrize("seed", range(8))
def test_no_extras_upset_libmysofa(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def text(longest, letters="abcdefgh"):
        return "".join(rng.choice(list(letters), rng.integers(1, longest)))

    metadata = {f"sofa_A{text(70)}": text(2000, "aü ") for _ in range(rng.integers(12))}
    for _ in range(6):
        notes = {text(70): text(90, "a " + "ü" * (seed % 2)) for _ in range(rng.integers(6))}
        metadata[f"sofa_V{text(70)}"] = {"value": rng.choice([1.5, 2]), **notes}
    data = read_sofa(public("listen_1002")).subset(np.arange(3))
    data = replace(data, metadata=metadata | {"temperature_c": 20}, labels=("a", text(200), ""))
    export_sofa(data, tmp_path / "a.sofa")
    assert np.allclose(mysofa.load(tmp_path / "a.sofa").samples, data.responses[:])


@pytest.mark.slow
def test_a_view_is_not_written_into_a_turned_frame(hrir):
    changed("listen_1002", EXTRAS)
    hrir("import", "in.sofa", "-o", "a.h5")
    hrir("process", "a.h5", "--rotate", "30")
    assert "SourceView" in hrir("export", "a.h5", "-o", "out.sofa").err
    with netCDF4.Dataset("out.sofa") as file:
        assert {"SourceView", "RoomVolume"} & set(file.variables) == {"RoomVolume"}


def test_a_shoebox_keeps_its_corners(hrir):
    corners = {
        "RoomCornerA": ("IC", (0, 0, 0), {}),
        "RoomCornerB": ("IC", (6, 5, 3), {}),
        "RoomCorners": ("I", 0, METRES),
    }
    changed("UniS_Room_A_BRIR_16k", corners, RoomType="shoebox")
    hrir("export", "in.sofa", "-o", "out.sofa")
    out = sofar.read_sofa("out.sofa", verbose=False)
    assert (out.GLOBAL_RoomType, out.RoomCornerB.tolist()) == ("shoebox", [[6, 5, 3]])


@pytest.mark.parametrize("kind", ["hrir", "brir"])
def test_labels_go_through_sofa(hrir, kind):
    data = read_sofa(public("listen_1002")).subset(np.arange(4))
    points = data.points.copy()
    points["speaker"] = [1, 2, 1, 2] if kind == "brir" else 1
    labels = ("Parkett Süd", "", "100%20", "座席 3\n")
    export_sofa(replace(data, kind=kind, points=points, labels=labels), "a.sofa")
    assert "Left out" not in hrir("import", "a.sofa", "-o", "a.h5").err
    assert load_set("a.h5").labels == labels
    assert "Parkett S%C3%BCd" in str(sofar.read_sofa("a.sofa", verbose=False).MeasurementLabel)
    if kind == "hrir":
        assert np.allclose(mysofa.load("a.sofa").samples, data.responses[:])


@pytest.mark.slow
def test_a_fault_made_in_python_is_found_on_export(hrir):
    hrir("import", public("MIT_KEMAR_normal_pinna"), "-o", "a.h5")
    data = load_set("a.h5")
    assert data.findings == ()
    data.responses[:, 1] *= -1
    with pytest.warns(HrirWarning, match="opposite polarity"):
        export_sofa(data, "inverted.sofa")
    with open_set("a.h5") as stored:
        points = stored.points.copy()
        points["azimuth_deg"] = -points["azimuth_deg"] % 360
        with pytest.warns(HrirWarning, match="reaches the right ear first"):
            export_sofa(replace(stored, points=points), "mirrored.sofa")


@pytest.mark.slow
def test_an_unchanged_set_is_not_examined_again(hrir, monkeypatch):
    hrir("import", public("listen_1002"), "-o", "a.h5")
    monkeypatch.setattr("hrir.diagnosis.examination.examine", pytest.fail)
    hrir("export", "a.h5", "-o", "a.sofa")
    assert Path("a.sofa").exists()

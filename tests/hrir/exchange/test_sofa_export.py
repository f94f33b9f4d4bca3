from dataclasses import replace

import numpy as np
import pytest
import sofar
import soundfile

from hrir.errors import HrirError, HrirWarning, InputError
from hrir.exchange.sofa_export import Exported, export_sofa
from hrir.geometry.frames import SOURCE, columns, make_points
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.heads import SphereHead
from hrir.sofa import netcdf
from hrir.sofa.reading import read_sofa
from tests.support import mysofa

EARS = (Receiver("left", (0.03, 0.07, 0)), Receiver("right", (0, -0.1, 0)))
TEXTS = ["subject", "author", "organization", "license", "comment", "contact", "database"]


def noise(count=12, length=32, **changes):
    responses = np.random.default_rng(count).standard_normal((count, 2, length), np.float32)
    points = make_points([(360 * n / count, 0, 1.5) for n in range(count)])
    return replace(ResponseSet(responses, 48000, points, EARS), **changes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.sofa"


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 1), (12, 32), (131, 999), (11950, 512)])
def test_libmysofa_returns_the_same_samples(path, shape):
    data = noise(*shape, metadata={"author": "Köln, 20 °C", "comment": "ä" * 100 + "x" * 1600})
    assert export_sofa(data, path) == Exported(path, "SimpleFreeFieldHRIR", data.responses.shape)
    samples, positions, rate = mysofa.load(path)
    assert np.array_equal(samples, data.responses)
    assert np.allclose(positions, columns(data.points, SOURCE))
    assert rate == 48000


@pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
@pytest.mark.parametrize("seed", range(12))
def test_text_of_any_length_loads_and_comes_back(path, seed):
    rng = np.random.default_rng(seed)
    longest = (300, 1500, 6000)[seed % 3]
    metadata = {key: "".join(rng.choice(list("aü\n"), rng.integers(1, longest))) for key in TEXTS}
    data = noise(metadata=metadata | {"temperature_c": 21.5, "date": "2024-05-06 07:08:09"})
    export_sofa(data, path)
    assert np.array_equal(mysofa.load(path).samples, data.responses)
    assert read_sofa(path).metadata == data.metadata


def test_sofar_reads_and_verifies_it(path):
    responses = np.random.default_rng(0).standard_normal((12, 2, 32))
    metadata = {"subject": "Jürgen", "date": "2024-05-06T07:08:09", "temperature_c": 20}
    export_sofa(noise(responses=responses, title="Kopf", metadata=metadata), path)
    sofa = sofar.read_sofa(path, verify=True, verbose=False)
    assert np.array_equal(sofa.Data_IR, responses)
    assert (sofa.GLOBAL_ListenerShortName, sofa.GLOBAL_Title) == ("Jürgen", "Kopf")
    assert (sofa.GLOBAL_DateCreated, sofa.RoomTemperature) == ("2024-05-06 07:08:09", 293.15)


@pytest.mark.parametrize(("azimuth", "near"), [(90, 0), (270, 1)])
def test_sofalizer_renders_on_the_correct_side(path, azimuth, near):
    data, head = noise(), SphereHead([(0, 0.09, 0), (0, -0.09, 0)], 48000)
    responses = np.stack([head.responses(source) for source in columns(data.points, SOURCE)])
    export_sofa(replace(data, responses=responses), path)
    soundfile.write(path.with_suffix(".wav"), 0.5 * np.eye(1, 4800)[0], 48000)
    heard = np.abs(mysofa.sofalizer(path, path.with_suffix(".wav"), azimuth))
    assert heard[:, near].argmax() + 28 < heard[:, 1 - near].argmax()
    assert heard[:, near].max() > 2 * heard[:, 1 - near].max()


def test_the_name_is_kept_and_replaced_only_by_force(tmp_path):
    path = tmp_path / "köpfe_1.2m"
    export_sofa(noise(), path)
    with pytest.raises(InputError, match="--force"):
        export_sofa(noise(), path)
    export_sofa(noise(5), path, force=True)
    assert list(tmp_path.iterdir()) == [path]
    assert len(mysofa.load(path).samples) == 5


def test_several_distances(path):
    data = noise(4, points=make_points([(a, 0, r) for a in (0, 90) for r in (0.5, 1.4)]))
    with pytest.warns(HrirWarning, match=r"0\.5, 1\.4 m.*--distance"):
        assert export_sofa(data, path).shape == (4, 2, 32)
    export_sofa(data, path, distance_m=1.4, force=True)
    assert np.array_equal(mysofa.load(path).samples, data.responses[1::2])
    with pytest.raises(InputError, match=r"at 2 m. It has 0\.5, 1\.4 m"):
        export_sofa(data, path, distance_m=2, force=True)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (noise(1), "one direction"),
        (noise(2, points=make_points([(0, 0, 1), (360, 0, 1)])), "repeat"),
        (noise(2, points=make_points([(0, 0, 0), (90, 0, 0)])), "distance 0"),
        (noise(receivers=EARS[::-1]), "on the right"),
    ],
)
def test_doubtful_sets_load_with_a_warning(path, data, message):
    with pytest.warns(HrirWarning, match=message):
        export_sofa(data, path)
    assert np.array_equal(mysofa.load(path).samples, data.responses)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"responses": np.ones((12, 2, 0))}, "no responses"),
        ({"responses": np.insert(np.ones((11, 2, 8)), 3, np.nan, axis=0)}, "azimuth 90°.*NaN"),
        ({"metadata": {"temperature_c": "warm"}}, "warm"),
    ],
)
def test_a_refused_set_leaves_the_old_file(path, changes, message):
    path.write_text("old")
    with pytest.raises(InputError, match=message):
        export_sofa(noise(**changes), path, force=True)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_separate_delays_go_into_the_responses(path):
    delays = np.array([[0, 7], [3.25, 20.5]])
    data = noise(2, delays_s=delays / 48000)
    with pytest.warns(HrirWarning, match="29 samples later"):
        export_sofa(data, path)
    cycles = np.fft.rfftfreq(256)[:115]
    wanted = np.fft.rfft(data.responses, 256)[..., :115]
    wanted = wanted * np.exp(-2j * np.pi * cycles * (delays[..., None] + 29))
    assert np.fft.rfft(mysofa.load(path).samples, 256)[..., :115] == pytest.approx(wanted, rel=1e-4)


def test_a_file_that_reads_back_wrong_is_discarded(path, monkeypatch):
    packed = netcdf._packed
    monkeypatch.setattr(netcdf, "_packed", lambda chunk, rows: packed(-chunk, rows))
    with pytest.raises(HrirError, match="read back"):
        export_sofa(noise(), path)
    assert not list(path.parent.iterdir())


def test_a_file_that_breaks_the_convention_is_discarded(path, monkeypatch):
    monkeypatch.setattr(
        "hrir.sofa.conventions._SPHERICAL", {"Type": "spherical", "Units": "radian"}
    )
    with pytest.raises(HrirError, match=r"(?s)not valid.*SourcePosition_Units"):
        export_sofa(noise(), path)
    assert not list(path.parent.iterdir())

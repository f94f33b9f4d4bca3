from dataclasses import replace

import numpy as np
import pytest
import sofar
from scipy.spatial.transform import Rotation

from hrir.errors import HrirWarning, InputError
from hrir.exchange.loading import load_set
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import LISTENER, ORIENTATION, POINT, SPEAKER, columns, make_points
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.sofa.reading import read_sofa
from tests.support import mysofa

pytestmark = pytest.mark.filterwarnings("ignore:HRIR renderers")

EARS = (Receiver("Ohr ä", (0, 0.07, 0)), Receiver("right", (0.01, -0.08, 0)))


def brirs(**changes):
    """Speakers 1 and 3 at 30 and -30 degrees, for a head at -60, 0 and 60."""
    yaws, speakers = np.repeat([-60, 0, 60], 2), np.tile([1, 3], 3)
    sources = [(a, 0, 2) for a in np.tile([30, -30], 3) - yaws]
    responses = np.random.default_rng(0).standard_normal((6, 2, 64), np.float32)
    points = make_points(sources, (1, 2, 0.5), yaws, speakers)
    return replace(ResponseSet(responses, 48000, points, EARS, "brir"), **changes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.sofa"


def by_sofar(path):
    return sofar.read_sofa(path, verify=True, verbose=False)


def assert_same(back, data):
    assert np.array_equal(back.responses[:], data.responses[:])
    assert (back.receivers, back.kind) == (data.receivers, data.kind)
    for name in POINT.names:
        assert back.points[name] == pytest.approx(data.points[name], abs=1e-6), name


@pytest.mark.parametrize("name", [None, "SingleRoomSRIR", "generalfir"])
def test_round_trips(path, name):
    export_sofa(brirs(), path, convention=name)
    assert by_sofar(path).GLOBAL_SOFAConventions.lower() == (name or "SingleRoomMIMOSRIR").lower()
    assert_same(read_sofa(path), brirs())


def test_several_speakers_as_sofar_sees_them(path):
    data = brirs()
    with pytest.warns(HrirWarning, match="refuse SingleRoomMIMOSRIR.*--head-relative"):
        export_sofa(data.subset(np.array([1, 2, 0, 5, 4, 3])), path)
    sofa, root = by_sofar(path), np.sqrt(3)
    assert np.array_equal(sofa.Data_IR[..., 0], data.responses[0::2])
    assert np.array_equal(sofa.Data_IR[..., 1], data.responses[1::2])
    assert np.allclose(sofa.ListenerView, [(0.5, -root / 2, 0), (1, 0, 0), (0.5, root / 2, 0)])
    assert np.allclose(sofa.EmitterPosition.squeeze(), [(1 + root, 3, 0.5), (1 + root, 1, 0.5)])


def test_speakers_that_move_under_one_pose(path):
    points = make_points([(a, 0, 2) for a in range(0, 60, 10)], speaker=[1, 2] * 3)
    assert export_sofa(brirs(points=points), path).shape == (3, 2, 64, 2)
    assert_same(read_sofa(path), brirs(points=points))


def test_a_tilted_head(path):
    data = brirs()
    angles = np.random.default_rng(1).uniform(-80, 80, (6, 3))
    angles[0] = (40, 90, 0)
    for name, column in zip(ORIENTATION, angles.T, strict=True):
        data.points[name] = column
    export_sofa(data, path, convention="SingleRoomSRIR")
    turn = Rotation.from_euler("ZYX", angles * (1, -1, 1), degrees=True)
    assert np.allclose(by_sofar(path).ListenerView, turn.apply((1, 0, 0)))
    assert np.allclose(by_sofar(path).ListenerUp, turn.apply((0, 0, 1)))
    names = ORIENTATION + LISTENER + SPEAKER
    assert np.allclose(columns(read_sofa(path).points, names), columns(data.points, names))


def test_a_pose_that_lacks_a_speaker_is_left_out(path):
    with pytest.warns(HrirWarning, match="1 of 3 listener poses.*speaker 3.*yaw 0°"):
        assert export_sofa(brirs().subset(np.arange(6) != 3), path).left_out == 1
    assert_same(read_sofa(path), brirs().subset(np.array([0, 1, 4, 5])))
    with pytest.raises(InputError, match="No listener pose has all 2"):
        export_sofa(brirs().subset(np.array([0, 3])), path, force=True)


def test_head_relative_keeps_the_least_turned_head(path):
    with pytest.warns(HrirWarning, match="2 of 6 responses"):
        export_sofa(brirs(), path, head_relative=True)
    samples, positions, _ = mysofa.load(path)
    assert positions[:, 0].tolist() == [90, 30, 330, 270]
    assert np.array_equal(samples, brirs().responses[[0, 2, 3, 5]])


@pytest.mark.parametrize(
    ("kind", "receivers", "asked", "name"),
    [
        ("hrir", [0], None, "GeneralFIR"),
        ("hrir", [0, 1, 0], None, "GeneralFIR"),
        ("reference", [0, 1], None, "GeneralFIR"),
        ("room", [0], None, "SingleRoomSRIR"),
        ("hrir", [0, 1], "SingleRoomSRIR", "SingleRoomSRIR"),
        ("hrir", [0, 1], "SingleRoomMIMOSRIR", "SingleRoomMIMOSRIR"),
    ],
)
def test_kinds_and_conventions(path, kind, receivers, asked, name):
    points = make_points([(a, 0, 2) for a in range(6)])
    data = brirs(kind=kind, points=points).with_receivers(receivers)
    assert export_sofa(data, path, convention=asked).convention == name
    assert_same(read_sofa(path), data)


@pytest.mark.parametrize("name", ["SingleRoomSRIR", "SingleRoomMIMOSRIR"])
def test_delays_kept_apart(path, name):
    delays = np.arange(12).reshape(6, 2)
    with pytest.warns(HrirWarning, match="Steam Audio.*--keep-delays"):
        export_sofa(brirs(delays_s=delays / 48000), path, convention=name, keep_delays=True)
    assert by_sofar(path).Data_IR.shape[2] == 64
    moved = np.take_along_axis(read_sofa(path).responses, delays[..., None] + np.arange(64), 2)
    assert np.array_equal(moved, brirs().responses)


def test_rate_keeps_gain_and_time(path):
    def pulse(count, rate):
        return np.exp(-(((np.arange(count) / rate - 0.002) / 1e-4) ** 2)) / rate

    export_sofa(brirs(responses=np.tile(pulse(480, 48000), (6, 2, 1))), path, sample_rate_hz=44100)
    back = read_sofa(path)
    assert back.sample_rate_hz == 44100
    assert np.allclose(back.responses, pulse(441, 44100), atol=1e-3 / 44100)


def test_rate_warns_of_responses_with_no_lead(path):
    with pytest.warns(HrirWarning, match="12 responses begin at their first samples"):
        export_sofa(brirs(responses=np.tile(np.eye(1, 64), (6, 2, 1))), path, sample_rate_hz=96000)


def test_length_fades_and_warns_of_cut_energy(path):
    with pytest.warns(HrirWarning, match="energy"):
        export_sofa(brirs(responses=np.ones((6, 2, 960))), path, length_s=0.01)
    back = read_sofa(path).responses
    assert back.shape == (6, 2, 480)
    assert (back[..., :400] == 1).all()
    assert back[..., -1].max() < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"convention": "GeneralTF"}, "GeneralTF.*Choose from"),
        ({"head_relative": True}, "has 3"),
        ({"head_relative": True, "convention": "GeneralFIR"}, "one of them"),
        ({"length_s": 512}, "length is 512"),
        ({"length_s": np.nan}, "length is nan"),
        ({"sample_rate_hz": 44.1}, "rate is 44.1"),
    ],
)
def test_refusals(path, options, message):
    with pytest.raises(InputError, match=message):
        export_sofa(brirs().with_receivers([0, 1, 0]), path, **options)
    assert not list(path.parent.iterdir())


def test_history_is_short_and_names_no_folder(path):
    first = {"keys": {"reference": "/home/a/free.h5"}, "steps": {"reference": {"x": [0] * 999}}}
    recipe = {"keys": {"gain_db": 3}, "steps": {"gain": {}}, "source": first}
    export_sofa(brirs(recipe=recipe), path)
    lines = by_sofar(path).GLOBAL_History.splitlines()
    assert lines == ["hrir: reference (reference=free.h5)", "hrir: gain (gain_db=3)"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "name"),
    [("brir", "SingleRoomMIMOSRIR"), ("room", "SingleRoomSRIR"), ("reference", "GeneralFIR")],
)
def test_a_rehearsed_template_goes_out_and_comes_in(hrir, template, name):
    hrir("init", template)
    hrir("measure", "campaign.toml", "-o", "a.h5", "--simulate")
    assert hrir("export", "a.h5", "-o", "a.sofa", "--json").json["convention"] == name
    hrir("import", "a.sofa", "-o", "b.h5")
    assert_same(load_set("b.h5"), load_set("a.h5"))

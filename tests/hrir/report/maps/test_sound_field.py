"""Maps of a room, read from the figure's own data."""

import io
import warnings

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.path import Path

from hrir import InputError, Receiver, figure_names, plot
from hrir.report.maps import layers, pressure
from hrir.report.maps.cells import surface_of
from tests.support import fields
from tests.support.fields import lattice, pulses

STEPS = np.arange(8) * 0.25
SEATS = [(0, 0, 1.2), (1.5, 0.3, 1.2), (0.4, 2, 1.2)]
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def shapes(figure):
    return [each for each in figure.axes[0].collections if isinstance(each, PolyCollection)]


def shown(figure):
    """Each place's value, by its x and y."""
    return {
        (round(x, 3), round(y, 3)): value
        for each in shapes(figure)
        if each.get_array() is not None
        for (y, x), value in zip(each.get_offsets().tolist(), each.get_array(), strict=True)
    }


def covering(figure, x, y):
    """The values that are painted at a spot."""
    return [
        value
        for each in shapes(figure)
        for path, at, value in zip(
            each.get_paths(), each.get_offsets(), each.get_array(), strict=True
        )
        if Path(path.vertices).contains_point((y, x) - at)
    ]


def note(figure):
    return figure.get_suptitle().replace("\n", " ")


def gains(data, **choices):
    return plot(data, "map", frequency_hz=100, **choices)


@pytest.fixture(scope="module")
def shoebox():
    stands = lattice(np.arange(0.25, 5, 0.25), np.arange(0.3, 3.4, 0.4))
    return fields.shoebox((5, 3.4, 2.6), (0.4, 0.5, 0.4), stands)


@pytest.mark.slow
@pytest.mark.parametrize(("axis", "side_m"), [(0, 5), (1, 3.4)])
def test_an_axial_mode_has_its_node_halfway_between_the_walls(shoebox, axis, side_m):
    values = shown(plot(shoebox, "map", frequency_hz=343 / (2 * side_m)))
    places, levels_db = np.array(list(values)), np.array(list(values.values()))
    for line in np.unique(places[:, 1 - axis]):
        along, heard_db = (each[places[:, 1 - axis] == line] for each in (places, levels_db))
        assert abs(along[heard_db.argmin(), axis] - side_m / 2) <= (0.251, 0.401)[axis]
        assert min(heard_db[along[:, axis].argsort()[[0, -1]]]) > heard_db.min() + 8


def test_the_pressure_is_the_transform_at_exactly_that_frequency():
    responses = np.random.default_rng(0).standard_normal((3, 1, 10000))
    wanted = responses[:, 0] @ np.exp(-2j * np.pi * 61.37 * np.arange(10000) / fields.RATE)
    values = shown(plot(fields.placed(responses, SEATS), "map", frequency_hz=61.37))
    found = [values[seat[:2]] for seat in SEATS]
    assert found == pytest.approx(20 * np.log10(np.abs(wanted)), abs=0.01)


@pytest.mark.slow
def test_the_map_has_ahead_up_left_on_the_left_and_the_walls():
    walls = {"room_corners_m": [[-1, -2, 0], [4, 3, 2.5]]}
    data = pulses([0, -3, -6], SEATS, metadata=walls)
    for figure in (gains(data), plot(data, "floor-plan")):
        axes = figure.axes[0]
        assert axes.xaxis_inverted() and not axes.yaxis_inverted()
        (line,) = (each for each in axes.lines if each.get_label() == "Walls")
        assert set(zip(*line.get_data(), strict=True)) == {(-2, -1), (3, -1), (3, 4), (-2, 4)}
        assert axes.get_ylim()[1] > 4 and axes.get_xlim()[0] > 3
    assert covering(gains(data), 1.5, 0.31) == pytest.approx([-3], abs=0.01)


@pytest.mark.slow
def test_seats_are_labelled_dots_with_their_decay_times():
    data = fields.seats([0.3, 0.4, 0.5], SEATS, labels=("A1", r"$\nope{$", ""))
    for choices in ({"parameter": "t30"}, {"parameter": "T20_s", "band_hz": 250}):
        figure = plot(data, "map", **choices)
        assert [shown(figure)[seat[:2]] for seat in SEATS] == pytest.approx([0.3, 0.4, 0.5], 0.03)
    assert figure.axes[1].get_xlabel() == "T20 (s), 250 Hz octave"
    assert [text.get_text() for text in figure.axes[0].texts] == ["A1", r"$\nope{$", "3"]
    assert covering(figure, 0.6, 0.7) == []
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(("parameter", "least"), [("t30", 0.1), ("c80", 6), ("sti", 0.2)])
def test_what_nobody_hears_takes_little_of_the_scale(parameter, least):
    data = fields.placed([[fields.tones(0.4, 24000)]] * 3, SEATS, sample_rate_hz=24000)
    low, high = shapes(plot(data, "map", parameter=parameter))[0].get_clim()
    assert high - low > 0.999 * least


@pytest.mark.slow
def test_a_withheld_figure_is_hatched_and_counted():
    data = fields.seats([0.4] * 3, SEATS)
    data.responses[1] += 0.3 * np.random.default_rng(0).standard_normal(data.samples)
    figure = plot(data, "map", parameter="t30")
    coloured, hatched = shapes(figure)
    assert hatched.get_hatch() and not coloured.get_hatch()
    assert hatched.get_offsets().tolist() == [[0.3, 1.5]] and len(shown(figure)) == 2
    assert figure.legends[0].get_texts()[0].get_text() == "Withheld: 1 of 3"
    alone = plot(data.subset(np.array([1])), "map", parameter="t30")
    assert len(alone.axes) == 1 and "Withheld everywhere" in alone.axes[0].get_title()


@pytest.mark.slow
def test_each_microphone_of_a_turned_array_is_at_its_own_place():
    array = (Receiver("a", (0.4, 0, 0)), Receiver("b", (0, 0.2, 0)))
    data = pulses([[0, -1], [-2, -3]], [(0, 0, 1), (2, 0, 1)], receivers=array, yaw=[0, 90])
    wanted = {(0.4, 0): 0, (0, 0.2): -1, (2, 0.4): -2, (1.8, 0): -3}
    assert shown(gains(data)) == pytest.approx(wanted, abs=0.01)
    assert set(shown(gains(data, microphones="b"))) == {(0, 0.2), (1.8, 0)}


def test_microphones_at_one_place_share_a_dot_and_none_is_hidden():
    capsules = tuple(Receiver(name, (0, 0, 0)) for name in "WXYZ")
    figure = gains(pulses([[0, -1, -2, -3]], [(0, 0, 1)], receivers=capsules))
    seen = [covering(figure, 0.02 * np.cos(turn), 0.02 * np.sin(turn)) for turn in range(6)]
    assert {round(value) for (value,) in seen} == {0, -1, -2, -3}
    assert "share a dot" in note(figure)


def test_a_dense_grid_is_a_surface_that_ends_at_its_holes_and_edges():
    stands = lattice(STEPS, STEPS)
    stands = stands[(stands[:, :2] != (0.75, 1)).any(axis=1)]
    figure = gains(pulses(-4 * stands[:, 0] - stands[:, 1], stands))
    assert covering(figure, 1.41, 0.31) == pytest.approx([-6.25], abs=0.01)
    assert covering(figure, 0.76, 1.02) == covering(figure, 1.77, 0.51) == []
    assert not figure.axes[0].texts
    assert "too coarse" in note(plot(pulses(stands[:, 0], stands), "map", frequency_hz=700))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("step_m", "off_m"), [(0.05, 0.005), (0.1, 0.02), (0.5, 0.05)])
def test_a_grid_that_was_refined_by_sound_is_still_dense(seed, step_m, off_m):
    stands = lattice(step_m * np.arange(9), step_m * np.arange(7))
    off = np.random.default_rng(seed).uniform(-off_m, off_m, (63, 1, 3))
    (layer,) = layers.layers_of(pulses(np.zeros(63), stands, receivers_m=off))
    assert len(np.unique(layer.surface.triangles)) == 63
    assert layer.places_m == pytest.approx(stands + off[:, 0], abs=1e-9)


PATCH = lattice(STEPS[:4] / 5, STEPS[:4] / 5)
NO_GRIDS = {
    "line": lattice(np.arange(40) / 10, [0]),
    "two lines": lattice(np.arange(40) / 10, [0, 0.1]),
    "far lines": lattice(np.arange(40) / 20, [0, 0.5, 1, 1.5]),
    "ring": np.array([(np.cos(a), np.sin(a), 0) for a in np.arange(60) * np.pi / 30]),
    "clusters": np.vstack([PATCH + at for at in np.array([(0, 0, 0), (0, 2, 0), (2, 1, 0)])]),
    "seats": lattice(range(6), range(6)),
    "few": lattice(STEPS[:3], STEPS[:3]),
}


@pytest.mark.parametrize("name", NO_GRIDS)
def test_lines_clusters_and_seats_are_no_surface(name):
    spots = NO_GRIDS[name][:, :2]
    assert surface_of(spots) is None
    assert surface_of(spots + np.random.default_rng(0).normal(0, 0.004, spots.shape)) is None


@pytest.mark.slow
def test_heights_are_kept_apart_unless_no_seat_hides_another():
    stands = lattice(STEPS / 5, STEPS / 5, [1, 1.05, 1.1])
    data = pulses(-100 * (stands[:, 2] - 1), stands)
    for height_m, gain_db, words in ((None, -5, "1.05 m (one of 3)"), (1.1, -10, "height 1.1 m")):
        figure = gains(data, height_m=height_m)
        assert list(shown(figure).values()) == pytest.approx([gain_db] * 64, abs=0.01)
        assert words in note(figure)
    twice = gains(pulses([0, -1], [(0, 0, 1.2), (0.02, 0, 1.7)]))
    assert len(shown(twice)) == 1 and "one of 2" in note(twice)
    raked = gains(pulses([0, -1, -2], [(0, 0, 1), (1, 0, 1.4), (2, 0, 1.8)]))
    assert len(shown(raked)) == 3 and "heights 1 to 1.8 m" in note(raked)


@pytest.mark.slow
def test_speakers_their_places_and_yaws_are_kept_apart():
    speakers = np.repeat([(3, 1, 1), (3, -1, 1), (2, -2, 1)], 2, axis=0)
    more = {"speaker": [1, 1, 2, 2, 2, 2], "yaw": [330, 0] * 3, "receivers": EARS, "kind": "brir"}
    data = pulses(-np.arange(12), [(0, 0, 1)] * 6, speakers_m=speakers, **more)
    for choices, row, words in (
        ({}, 1, "Speaker 1 of 2, yaw 0° (one of 2)"),
        ({"yaw_deg": -30}, 0, "yaw -30°"),
        ({"speaker": 2}, 3, "at x 3, y -1, z 1 m (one of 2 places)"),
        ({"position": 5}, 4, "at x 2, y -2"),
    ):
        figure = gains(data, **choices)
        assert list(shown(figure).values()) == pytest.approx([-2 * row, -2 * row - 1], abs=0.01)
        assert words in note(figure)


def test_the_wavefront_is_a_ring_at_the_distance_that_sound_has_gone():
    stands = lattice(np.arange(20) / 10, np.arange(20) / 10)
    away_m = np.linalg.norm(stands - (3, 1, 1.2), axis=1)
    # The delays are held apart, as some SOFA files have them.
    data = pulses(np.zeros(400), stands, delays_s=(away_m / 343 - 20 / fields.RATE)[:, None])
    (layer,) = layers.layers_of(data)
    times_s = pressure.frame_times_s(layer, away_m / 343, 200)
    frames = pressure.wavefront(data, layer, times_s)
    assert 343 * times_s[frames.argmax(axis=0)] == pytest.approx(away_m, abs=0.03)
    assert np.abs(frames[[0, -1]]).max() < 0.01 * frames.max()


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        (["--parameter", "rt"], "no parameter 'rt'. Choose from: level, edt, t20"),
        (["--band", 630], "no band at 630 Hz. Choose from: 63, 125"),
        (["--band", "nan"], "no band at nan Hz"),
        (["--parameter", "sti", "--band", 500], "STI has no bands"),
        (["--parameter", "iacc-early"], "needs the two ears"),
        (["--parameter", "strength"], "needs a free-field reference"),
        (["--parameter", "pressure"], "shows one frequency"),
        (["--frequency", 100, "--band", 500], "shows one frequency"),
        (["--frequency", 100, "--parameter", "t30"], "For t30, choose a band"),
        (["--frequency", 9000], "cover only 3 to 8000 Hz"),
        (["--speaker", 2], "no map for speaker 2. Choose from: 1."),
        (["--height", 2], "height of 2 m. Choose from: 0 m."),
        (["--yaw", 10], "no map for yaw 10°. Choose from: 0°."),
        (["--yaw", "inf"], "from -360 to 360"),
        (["--azimuth", 10], "no effect on 'map'"),
    ],
)
def test_a_wrong_choice_gets_one_message(hrir, stored, room, choices, words):
    said = hrir("plot", stored(room), "map", "-o", "a.png", *choices, code=2).err
    assert words in " ".join(said.split())


@pytest.mark.slow
def test_a_map_needs_no_option_and_a_room(hrir, stored, room, head, tmp_path):
    hrir("plot", stored(room), "map", "-o", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "map" not in figure_names(head)
    with pytest.raises(InputError, match="no effect on 'decay', only on map"):
        plot(room, "decay", speaker=1)
    thirds = plot(room, "map", parameter="edt", band_hz=500, bands="third")
    assert thirds.axes[1].get_xlabel() == "EDT (s), 500 Hz third octave"


def test_a_heads_report_takes_no_bands(hrir, stored, head):
    assert (
        "to a room" in hrir("report", stored(head), "-o", "a.html", "--bands", "third", code=2).err
    )

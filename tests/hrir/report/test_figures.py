import io
import subprocess
import sys
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from hrir.errors import InputError
from hrir.exchange.loading import load_set
from hrir.geometry.frames import make_points
from hrir.report.figures import planes
from hrir.report.plots import figure_names, plot
from hrir.sets.response_set import Receiver
from tests.support import needs


def image(axes):
    """A panel's angles, its other axis, and (other, angles) levels."""
    mesh = axes.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    middles = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    edges = corners[0, :, 0]
    angles = np.arange(edges[0] + 0.25, edges[-1], 0.5)
    return (
        angles,
        middles[:, 0, 1],
        mesh.get_array().filled(np.nan)[:, edges.searchsorted(angles) - 1],
    )


def column(axes, angle):
    angles, other, levels = image(axes)
    return other, levels[:, np.abs(angles - angle).argmin()]


def tick(axes, word):
    (label,) = (each for each in axes.get_xticklabels() if word in each.get_text())
    return label.get_position()[0]


def fibonacci(count):
    steps = np.arange(count)
    heights = np.degrees(np.arcsin(1 - (2 * steps + 1) / count))
    return np.column_stack([steps * 137.50776 % 360, heights, np.full(count, 1.5)])


@pytest.fixture(params=["sphere", "kemar"])
def any_head(request, head):
    if request.param == "sphere":
        return head
    with warnings.catch_warnings(action="ignore"):
        return load_set(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))


@pytest.mark.slow
def test_the_side_labelled_left_is_louder_and_earlier_at_the_left_ear(any_head):
    left, right, _ = plot(any_head, "horizontal").axes
    side = tick(left, "left")
    assert left.transData.transform((side, 1000))[0] < left.transData.transform((0, 1000))[0]
    hz, near = column(left, side)
    assert np.mean((near - column(right, side)[1])[(hz > 2000) & (hz < 10000)]) > 5

    left, right, _ = plot(any_head, "time").axes
    times_ms, near = column(left, tick(left, "left"))
    far = column(right, tick(right, "left"))[1]
    arrivals = [times_ms[np.argmax(each > each.max() - 6)] for each in (near, far)]
    assert 0.55 < arrivals[1] - arrivals[0] < 0.9


@pytest.mark.parametrize(("figure", "least"), [("itd", 600), ("ild", 5)])
def test_cues_are_positive_on_the_left(any_head, figure, least):
    (axes,) = plot(any_head, figure).axes
    for line in axes.lines:
        assert np.interp(tick(axes, "left"), *line.get_data()) > least
        assert np.interp(tick(axes, "right"), *line.get_data()) < -least


def test_the_sphere_beside_the_itd_lies_between_its_limits_for_high_and_low_frequencies(head):
    angles, itd_us = plot(head, "itd").axes[0].lines[1].get_data()
    lateral = np.sin(np.radians(angles))
    woodworth, kuhn = np.abs([np.arcsin(lateral) + lateral, 3 * lateral]) * 1e6 * 0.09 / 343
    assert (np.abs(itd_us) >= woodworth - 0.01).all() and (np.abs(itd_us) <= kuhn + 0.01).all()


def test_polar_angles_run_from_the_front_over_the_top_and_the_missing_cap_is_blank(head):
    points = head.points
    gains_db = points["elevation_deg"] / 10 - 20 * (points["azimuth_deg"] == 180)
    pulses = np.zeros((len(head), 2, 64))
    pulses[..., 0] = 10 ** (gains_db[:, None] / 20)
    axes = plot(replace(head, responses=pulses), "median").axes[0]
    for angle, wanted_db in {-30: -3, 0: 0, 90: 9, 150: -17, 180: -20}.items():
        assert column(axes, angle)[1] == pytest.approx(wanted_db, abs=0.01)
    assert [tick(axes, word) for word in ("front", "above")] == [0, 90]
    assert np.isnan(column(axes, -80)[1]).all()


def test_delays_that_are_held_apart_count(head):
    delays_s = np.tile([0.001, 0.0012], (len(head), 1))
    held = replace(head, delays_s=delays_s)
    before, after = (plot(each, "itd").axes[0].lines[0].get_ydata() for each in (head, held))
    assert after - before == pytest.approx(200, abs=0.01)
    peaks_ms = []
    for each in (head, held):
        times_ms, levels = column(plot(each, "time").axes[1], 0)
        x, y = plot(each, "response").axes[0].lines[1].get_data()
        peaks_ms.append([times_ms[levels.argmax()], x[y.argmax()]])
    assert np.diff(peaks_ms, axis=0) == pytest.approx(1.2, abs=0.02)


def test_a_grid_with_no_point_on_the_planes_uses_near_ones_and_says_so(sphere):
    data = sphere(fibonacci(600))
    for figure, cut in (("horizontal", planes.horizontal), ("median", planes.median)):
        assert "Nearest points" in plot(data, figure).get_suptitle()
        assert np.diff(cut(data).angles_deg).max() < 30
    assert np.abs(data.points["elevation_deg"][planes.horizontal(data).rows]).max() <= 5


def test_a_regular_grid_gives_only_the_points_on_the_planes(head):
    assert planes.horizontal(head).angles_deg.tolist() == list(range(-180, 180, 15))
    assert planes.median(head).angles_deg.tolist() == list(range(-30, 211, 30))


@pytest.mark.parametrize("elevation", [0, 10, 45])
def test_a_lone_ring_has_no_median_plane(sphere, elevation):
    ring = sphere([(az, elevation, 1.5) for az in range(0, 360, 5)])
    assert figure_names(ring) == ["coverage", "response", "horizontal", "time", "itd", "ild"]
    assert plot(ring, "itd").get_suptitle() == f"Elevation {elevation}°, 1.5 m"
    with pytest.raises(InputError, match=r"median plane.*has: coverage, response, horizontal"):
        plot(ring, "median")


def test_distances_are_not_mixed(sphere):
    data = sphere([(az, 0, m) for m in (0.3, 1.5) for az in range(0, 360, 30)])
    far, near = plot(data, "ild"), plot(data, "ild", distance_m=0.25)
    assert far.get_suptitle().endswith("1.5 m") and near.get_suptitle().endswith("0.3 m")
    for figure in (far, near):
        measured, model = figure.axes[0].lines
        expected = np.interp(measured.get_xdata(), *model.get_data())
        assert measured.get_ydata() == pytest.approx(expected, abs=0.05)


def test_room_figures_show_the_decay_that_was_put_in(room):
    names = ["floor-plan", "map", "response", "decay", "reverberation", "clarity"]
    assert figure_names(room) == names
    t30 = {line.get_label(): line for line in plot(room, "reverberation").axes[0].lines}["T30"]
    assert t30.get_ydata()[-3:] == pytest.approx(0.4, rel=0.06)
    curve = plot(room, "decay").axes[0].lines[-1]
    assert np.interp(0.2, *curve.get_data()) == pytest.approx(-30, abs=1.5)


@pytest.mark.slow
def test_a_rooms_figures_are_of_every_response(room):
    many = room.subset(np.arange(60) % 3)
    assert "all 60 responses" in plot(many, "clarity").get_suptitle()


def test_the_floor_plan_has_ahead_up_and_left_on_the_left(room):
    axes = plot(room, "floor-plan").axes[0]
    seats, speakers = (each.get_offsets().tolist() for each in axes.collections)
    assert sorted(seats) == [[0, 0], [0, 1], [1, 0]] and speakers == [[0, 3]]
    assert axes.get_xlabel().startswith("y") and axes.xaxis_inverted() and not axes.yaxis_inverted()


@pytest.mark.slow
def test_the_map_marks_the_flagged_position_and_the_run_shows_the_labs_clock(campaign):
    path = campaign(takes=(2, 3, 4), simulation={"drift_ppm": -20, "latency_s": 0.03})
    with pytest.warns(match="Left out, as flagged") as caught:
        marks = {each.get_label(): each for each in plot(path, "coverage").axes[0].collections}
        drift, latency = (plot(path, name).axes[0].lines[0] for name in ("drift", "latency"))
    ((right, up),) = marks["Flagged"].get_offsets()
    azimuth = round(np.degrees(np.arctan2(-right, up))) % 360
    assert f"azimuth {azimuth}°, elevation 0°" in str(caught[0].message)
    assert drift.get_ydata() == pytest.approx([-20] * 3, abs=0.1)
    assert latency.get_ydata() == pytest.approx([30] * 3, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown"), [(r"$\nope{$", r"1: $\nope{$"), ("_x", "1: _x"), ("左耳", "Microphone 1")]
)
def test_a_microphones_name_stays_text(head, name, shown):
    data = replace(head, receivers=(Receiver(name, (0, 0.09, 0)), head.receivers[1]))
    figures = [plot(data, each) for each in ("response", "horizontal", "coverage")]
    with warnings.catch_warnings(action="error"):
        for figure in figures:
            figure.savefig(io.BytesIO(), dpi=30)
    assert figures[0].legends[0].get_texts()[0].get_text() == shown


def test_any_microphone_of_an_array_can_be_drawn(head):
    receivers = tuple(Receiver(f"m{k}", (0, 0, k)) for k in range(32))
    pulses = np.zeros((3, 32, 64))
    pulses[..., 5] = 10 ** (-np.arange(32) / 20)
    points = make_points([(az, 0, 2) for az in (0, 120, 240)])
    data = replace(head, responses=pulses, points=points, receivers=receivers)
    assert "itd" not in figure_names(data)
    axes = plot(data, "horizontal", microphones=["m20", 32]).axes
    assert [column(each, 0)[1][10] for each in axes[:2]] == pytest.approx([-20, -31], abs=0.01)


def test_drawing_leaves_matplotlibs_settings_alone(head):
    before = dict(matplotlib.rcParams.copy().items())
    plot(head, "time")
    assert dict(matplotlib.rcParams.copy().items()) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("hrir.cli", "matplotlib"),
        ("hrir.report.page", "matplotlib.pyplot"),
        ("hrir.report.page", "scipy.signal"),
    ],
)
def test_imports_stay_light(module, absent):
    code = f"import sys, {module}; sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plot_writes_each_format_and_replaces_only_when_forced(hrir, stored, head, suffix, start):
    path = stored(head)
    output = path.with_suffix(f".{suffix}")
    hrir("plot", path, "response", "--azimuth", 90, "--microphone", 2, "-o", output)
    assert output.read_bytes().startswith(start)
    assert "--force" in hrir("plot", path, "itd", "-o", output, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing -o a.png", "has: coverage, response, horizontal, median, time, itd, ild."),
        ("drift -o a.png", "needs takes whose drift was measured"),
        ("-o a.png", "No figure was named"),
        ("itd", "Add -o itd.png"),
        ("itd -o a.jpg", ".png, .svg or .pdf"),
        ("itd -o a.png --azimuth 90", "no effect"),
        ("itd -o a.png --size 0 3", "from 2.5 to 30"),
        ("itd -o a.png --distance nan", "The distance is nan"),
        ("time -o a.png --microphone 3", "There is no microphone 3"),
        ("response -o a.png --position 0", "from 1 to 97"),
    ],
)
def test_plot_refuses_with_the_next_step(hrir, stored, head, tmp_path, arguments, message):
    assert message in hrir("plot", stored(head), *arguments.split(), code=2).err
    assert not list(tmp_path.glob("a.*"))


def test_plot_lists_the_figures(hrir, stored, room):
    assert hrir("plot", stored(room)).out.split()[0] == "floor-plan"

"""Rings, colours and labels on the maps, and a room's key figure."""

import io
import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from hrir.geometry.frames import make_points
from hrir.report.inputs import Survey
from hrir.report.page_parts.tables import key_figures
from hrir.report.plots import plot
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support.decays import tones


def pulses(sources, snr_db=60, listeners=(0, 0, 0), **more):
    responses = np.tile(np.eye(1, 64), (len(sources), 1, 1))
    snr_db = np.broadcast_to(np.array(snr_db, float), len(sources))[:, None]
    omni = (Receiver("omni", (0, 0, 0)),)
    return ResponseSet(
        responses, 48000, make_points(sources, listeners), omni, snr_db=snr_db, **more
    )


def dots(data):
    figure = plot(data, "coverage")
    figure.canvas.draw()
    return figure.axes[0].collections[0]


@pytest.mark.parametrize(
    ("directions", "places"),
    [
        ([(0, 20), (90, 20), (180, 20)], [(0, 1), (-1, 0), (0, -1)]),
        ([(0, 0), (0, 90), (180, -30)], [(1, 0), (0, 1), (-(0.75**0.5), -0.5)]),
        ([(270, 0), (0, -90), (90, 30)], [(-1, 0), (0, -1), (0.75**0.5, 0.5)]),
        ([(0, 0), (90, 0), (0, 30)], [(0, 0), (90, 0), (0, 30)]),
    ],
)
def test_only_a_lone_ring_is_drawn_as_a_circle(directions, places):
    data = pulses([(*each, 1) for each in directions], [80, 70, 60])
    assert np.array(dots(data).get_offsets()) == pytest.approx(np.array(places), abs=1e-9)


def test_the_dots_of_a_five_degree_ring_keep_apart():
    found = dots(pulses([(az, 0, 1) for az in range(0, 360, 5)]))
    at_pt = found.axes.transData.transform(found.get_offsets()) * 72 / found.figure.dpi
    least_pt = min(np.hypot(*(a - b)) for a, b in combinations(at_pt, 2))
    assert 5 < found.get_sizes()[0] ** 0.5 < least_pt


def test_a_colour_means_one_snr_in_every_report():
    sources = [(0, 0, 1), (90, 0, 1)]
    excellent, mixed = (
        dots(pulses(sources, db)).get_facecolors() for db in ([129, 116], [116, 40])
    )
    assert (excellent[0] == excellent[1]).all() and (mixed[0] == excellent[0]).all()
    assert mixed[1, :3].sum() < mixed[0, :3].sum() - 0.3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hrir", "room"])
def test_labels_stay_text(kind):
    labels = (r"$\nope{$", "_b", "左")
    places = [(0, 0, 0), (2, 0, 0), (0, 2, 0)] if kind == "room" else (0, 0, 0)
    data = pulses([(az, 0, 1) for az in (0, 120, 240)], 60, places, kind=kind, labels=labels)
    with warnings.catch_warnings(action="error"):
        chart = plot(data, "floor-plan" if kind == "room" else "coverage")
        figures = [chart, *(plot(data, "response", position=n) for n in (1, 3))]
        for figure in figures:
            figure.savefig(io.BytesIO(), dpi=30)
    assert {text.get_text() for text in chart.axes[0].texts} & set(labels) == set(labels[:2])
    assert figures[1].get_suptitle().startswith(r"$\nope{$: ")


@pytest.mark.slow
def test_labels_do_not_run_into_each_other():
    seats = [(x, y / 2, 0) for x in range(4) for y in range(12)]
    labels = [f"Row {x} seat {2 * y:g}" for x, y, _ in seats]
    figure = plot(pulses([(0, 0, 9)] * 48, 60, seats, kind="room", labels=labels), "floor-plan")
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if "Row" in text.get_text()]
    assert len(boxes) > 5 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def reverberation(data):
    return dict(key_figures(Survey(data))).get("Reverberation time")


@pytest.mark.parametrize(("noise_db", "name"), [(-200, "T30"), (-38, "T20")])
def test_a_rooms_key_figure_is_its_reverberation_time(room, noise_db, name):
    sound = tones(0.9, 16000).reshape(1, 1, -1)
    noise = np.random.default_rng(0).normal(size=sound.shape) * sound[..., :800].std()
    data = replace(room.subset([0]), responses=sound + noise * 10 ** (noise_db / 20))
    seconds, _, method = reverberation(data).partition(" s (")
    assert float(seconds) == pytest.approx(0.9, rel=0.05) and method.startswith(name)


def test_no_reverberation_time_is_made_up(room):
    noise = np.random.default_rng(0).normal(size=room.responses.shape)
    assert reverberation(replace(room, responses=noise)).startswith("Not measurable")
    assert reverberation(pulses([(0, 0, 1)])) is None

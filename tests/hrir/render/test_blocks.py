from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hrir.dsp.onsets import itd_s
from hrir.errors import HrirWarning, InputError
from hrir.geometry.frames import make_points
from hrir.render.arrays import render_array
from hrir.render.blocks import Renderer
from hrir.render.paths import Orbit, Position, Track
from hrir.sets.response_set import ResponseSet
from tests.support import listening, truth
from tests.support.listening import EARS, RATE, open_pair, open_set, response_at

pytestmark = pytest.mark.filterwarnings("error")
RING = range(0, 360, 10)


@pytest.fixture(scope="module")
def kemar():
    return listening.kemar()


def noise(frames):
    return np.random.default_rng(0).normal(0, 0.1, frames).astype("f4")


def residue_db(ours, theirs):
    assert ours.shape == theirs.shape
    return 20 * np.log10(np.abs(ours - theirs).max() / np.abs(theirs).max() + 1e-30)


def brirs(seconds=3.0, azimuths=(0, 15, 30, 45)):
    tails = [truth.room(RATE, 2.0, seconds, seed, 2) for seed in range(len(azimuths))]
    responses = np.array(tails, np.float32)
    responses[..., :512] = [open_pair(azimuth, 0, 1.5) for azimuth in azimuths]
    points = make_points([(azimuth, 0, 1.5) for azimuth in azimuths])
    return ResponseSet(responses, RATE, points, EARS, "brir")


@pytest.mark.parametrize("frames", [1, 300, 200_001])
def test_a_measured_direction_is_direct_convolution(kemar, frames):
    for row in (0, 278, 451, 709):
        place = Position(*kemar.points[["azimuth_deg", "elevation_deg"]][row])
        direct = [np.convolve(noise(frames), ear.astype(float)) for ear in kemar.responses[row]]
        assert residue_db(render_array(kemar, noise(frames), 44100, place), np.array(direct)) < -100


def test_a_response_of_seconds_is_direct_convolution():
    data, sound = brirs(), noise(100_000)
    direct = truth.through(sound, data.responses[2].astype(float))
    assert residue_db(render_array(data, sound, RATE, Position(30)), direct) < -100


@pytest.mark.parametrize("source", [Position(33), Orbit(20)])
@pytest.mark.parametrize("make", [lambda: open_set(RING), lambda: brirs(0.5)])
def test_block_lengths_do_not_matter(make, source):
    data, sound = make(), noise(60_000)
    cuts = np.sort([0, 0, 1, 512, 1024, 4096, *np.random.default_rng(1).integers(0, 30_000, 60)])
    renderer = Renderer(data, RATE, source)
    pieces = [renderer.process(sound[a:b]) for a, b in pairwise([*cuts, None])]
    whole = render_array(data, sound, RATE, source)
    assert residue_db(np.hstack([*pieces, renderer.tail()]), whole) < -90


@pytest.mark.slow
def test_interpolation_beats_nearest_neighbour_and_averaging(kemar):
    errors = listening.held_out_errors_db(kemar)
    assert errors["interpolated"] < 0.8 * errors["nearest neighbour"] < errors["plain average"]


@pytest.mark.parametrize("place", [(3, 0, 1.0), (357, 7, 2.0), (44, -13, 1.0), (20, 10, 1.63)])
def test_between_points_gain_and_delay_follow_the_geometry(place):
    data = open_set(range(0, 360, 5), range(-20, 21, 5), (1.0, 1.4, 2.0))
    assert truth.error_db(response_at(data, *place), open_pair(*place), RATE) < -30


def test_close_spheres_are_told_apart_and_the_outer_is_the_default():
    data = open_set(RING, distances=(1.0, 1.03))
    assert residue_db(response_at(data, 90, 0, 1.0), data.responses[9]) < -100
    assert residue_db(response_at(data, 90), data.responses[36 + 9]) < -100


def test_speakers_at_unequal_distances_are_one_surface():
    places = [(azimuth, 0, 1.3 + 0.1 * (azimuth % 30) / 10) for azimuth in RING]
    responses = np.array([open_pair(*place) for place in places], np.float32)
    data = ResponseSet(responses, RATE, make_points(places), EARS)
    for row in (0, 1, 2):
        assert residue_db(response_at(data, places[row][0]), responses[row]) < -100


@pytest.mark.parametrize(
    ("wanted", "words", "used", "gain"),
    [
        ((90, -70), "outside what was measured.*azimuth 90°, elevation -20°", (90, -20), 1),
        ((90, 0, 3.0), "3 m lies outside.*1.5 m", (90, 0), 0.5),
    ],
)
def test_outside_the_measured_the_edge_is_used_and_named(wanted, words, used, gain):
    data = replace(open_set(RING, range(-20, 81, 10)), kind="reference")
    with pytest.warns(HrirWarning, match=words):
        found = response_at(data, *wanted)
    assert residue_db(found, gain * open_pair(*used, 1.5)) < -100


def test_a_head_is_invented_outside_the_measured():
    data = open_set(RING, range(-20, 81, 10))
    with pytest.warns(HrirWarning, match="invented.*azimuth 90°, elevation -20°"):
        found = response_at(data, 90, -70)
    itds_s = itd_s(np.array([found, open_pair(90, -70, 1.5)]), RATE)
    assert itds_s[0] == pytest.approx(itds_s[1], abs=30e-6)


def test_a_wide_gap_is_named_once():
    with pytest.warns(HrirWarning, match="from the nearest measured") as said:
        render_array(open_set([0, 90, 180, 270]), noise(4 * RATE), RATE, Orbit(1))
    assert len(said) == 1


@pytest.mark.parametrize("tone_hz", [200, 1000, 6000])
def test_an_orbit_has_no_click(kemar, tone_hz):
    overall, worst = listening.out_of_band_db(
        listening.orbiting_tone(kemar, tone_hz), 44100, tone_hz
    )
    assert overall < -90
    assert worst < -75


def test_the_click_measure_hears_a_switch(kemar):
    left, near = (listening.orbiting_tone(kemar, source=Position(az)) for az in (30, 35))
    switched = np.hstack([left[:, :80_000], near[:, 80_000:]])
    assert listening.out_of_band_db(switched, 44100, 1000)[1] > -55


def test_moving_through_a_room_has_no_click():
    track = Track([0, 5], [(0, 0, np.nan), (45, 0, np.nan)])
    assert (
        listening.out_of_band_db(listening.orbiting_tone(brirs(0.4), source=track), RATE, 1000)[1]
        < -55
    )


def test_reverberation_keeps_its_level_between_points():
    data = brirs(1.0)
    found = response_at(data, 22.4)
    assert residue_db(found[:, 600:], data.responses[1][:, 600:]) < -60
    assert truth.error_db(found[:, :320], open_pair(22.4, 0, 1.5)[:, :320], RATE) < -20


def test_an_orbit_goes_left_first_and_on_time():
    clicks = np.zeros(4 * RATE)
    clicks[[RATE // 3, 2 * RATE]] = 1
    sound = render_array(open_set(range(0, 360, 5)), clicks, RATE, Orbit(4))
    for at in np.flatnonzero(clicks):
        true = open_pair(90 * (at / RATE + 1.5 / 343), 0, 1.5)
        assert truth.error_db(sound[:, at:][:, :512], true, RATE) < -30


def test_a_source_can_be_moved_between_blocks(kemar):
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    renderer = Renderer(kemar, 44100, Position(90))
    first = renderer.process(tone[:20_000])
    renderer.move(Position(-90))
    sound = np.hstack([first, renderer.process(tone[20_000:])])
    for part, azimuth in ((slice(0, 20_000), 90), (slice(22_100, 44100), 270)):
        true = truth.through(tone, kemar.nearest(azimuth).to_array()[0])
        assert residue_db(sound[:, part], true[:, part]) < -100
    assert listening.out_of_band_db(sound[:, 1000:], 44100, 1000)[1] < -40


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_resampling_keeps_gain_and_time_even_from_sample_zero(rate):
    responses = np.zeros((1, 2, 64), np.float32)
    responses[0, 0, 0], responses[0, 1, 30] = 1, 0.5
    data = ResponseSet(responses, RATE, make_points([(0, 0, 1)]), EARS)
    time = np.arange(rate // 4) / rate
    sound = render_array(data, np.sin(2e4 * time), rate)[:, : len(time)]
    true = np.array([np.sin(2e4 * time), 0.5 * np.sin(2e4 * (time - 30 / RATE))])
    assert residue_db(sound[:, 1000:-1000], true[:, 1000:-1000]) < -100


def test_delays_held_apart_are_applied():
    data = replace(open_set([0]), delays_s=np.array([[10, 40]]) / RATE)
    peaks = response_at(data, 0).argmax(axis=1)
    assert (peaks - data.responses[0].argmax(axis=1)).tolist() == [10, 40]


def test_bad_input_is_refused():
    data = open_set(RING)
    with pytest.raises(InputError, match=r"shape \(100, 2\)"):
        Renderer(data, RATE, Position()).process(np.zeros((100, 2)))
    with pytest.raises(InputError, match="not numbers"):
        render_array(data, [np.nan], RATE)
    with pytest.raises(InputError, match="elevation is 91"):
        Position(0, 91)
    data.responses[1, 0, 5] = np.nan
    with pytest.raises(InputError, match=r"azimuth 10°.*NaN"):
        response_at(data, 5)

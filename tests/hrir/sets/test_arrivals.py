"""Arrivals, against pulses at a sphere's known times, and the ITDs that rest on them."""

from dataclasses import replace

import numpy as np
import pytest

import hrir
from hrir.geometry.frames import make_points
from hrir.interpolation.regridding import regrid
from hrir.processing.steps import to_minimum_phase
from hrir.sets.arrivals import Arrivals
from tests.support import disturbed_heads as heads
from tests.support.listening import EARS, response_at

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
RATE = 48000


def pulse(at_s, rate=RATE):
    return np.exp(-0.5 * ((np.arange(round(0.008 * rate)) / rate - at_s) / 4e-5) ** 2)


def ring(azimuths, rate=RATE):
    """Pulses by Woodworth's rays, up to 14 dB fainter in the shadow, and their (M, 2) times."""
    angles = np.arccos(np.sin(np.radians(azimuths))[:, None] * (1, -1))
    behind = np.maximum(angles - np.pi / 2, 0)
    times_s = 0.002 + 0.0875 / 343 * np.where(behind > 0, behind, -np.cos(angles))
    responses = pulse(times_s[..., None], rate) * np.exp(-behind)[..., None]
    points = make_points([(azimuth, 0, 1.5) for azimuth in azimuths])
    return hrir.ResponseSet(responses, rate, points, EARS), times_s


def check(data, times_s):
    """A rise precedes its pulse's middle by less than the pulse's width."""
    assert Arrivals(data).times_s(np.arange(len(data))) == pytest.approx(times_s - 3e-5, abs=2e-5)


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
@pytest.mark.parametrize(
    ("azimuth", "ear", "at_s", "height"),
    [
        (90, 1, 0.0002, 0.3),  # A blip, too early for any head.
        (0, 1, 0.0012, 1),  # Too early for a source in front.
        (90, 1, 0.0012, 0.3),  # Too early for an ear in the shadow.
        (90, 0, 0.0002, 1),  # A blip at the near ear.
        (90, 1, 0.004, 0.7),  # An echo that outweighs the shadowed ear's direct sound.
    ],
)
def test_the_geometry_alone_passes_over_a_blip_or_an_echo(rate, azimuth, ear, at_s, height):
    data, times_s = ring([azimuth], rate)
    data.responses[0, ear] += height * pulse(at_s, rate)
    check(data, times_s)


@pytest.mark.parametrize("at_s", [0.0014, 0.00145])
def test_the_neighbours_rule_out_a_blip_that_a_large_head_would_allow(at_s):
    data, times_s = ring(np.arange(0, 360, 5))
    data.responses[8, 0] += 0.8 * pulse(at_s)
    check(data, times_s)


@pytest.mark.parametrize("habit", ["swapped", "turned", "unequal gains", "2 ms apart", "one late"])
def test_true_arrivals_are_kept_where_a_set_breaks_a_bound(habit):
    data, times_s = ring(np.arange(0, 360, 10))
    data.responses[:] += 0.1 * np.roll(data.responses, 86, axis=-1)  # A shoulder, or the rig.
    if habit == "swapped":
        data, times_s = replace(data, responses=data.responses[:, ::-1]), times_s[:, ::-1]
    elif habit == "turned":
        data = replace(data, points=np.roll(data.points, 9))
    elif habit == "unequal gains":
        data.responses[:, 1] *= 0.1
    else:
        moved = np.s_[:, 1] if habit == "2 ms apart" else np.s_[5]
        data.responses[moved] = np.roll(data.responses[moved], 96, axis=-1)
        times_s[moved] += 0.002
    check(data, times_s)


def test_a_neighbour_that_is_silent_or_no_number_has_no_say():
    data, times_s = ring(np.arange(0, 360, 5))
    data.responses[[16, 17], 1], data.responses[[19, 20], 0, 7] = 0, np.nan
    assert Arrivals(data).times_s(np.array([18]))[0] == pytest.approx(times_s[18], abs=5e-5)


@pytest.fixture(scope="module")
def horizon():
    return heads.head("sofa/MIT_KEMAR_normal_pinna").select(elevation_deg=0).in_memory()


def rendered_itd_us(data, *place):
    return heads.itds_us(response_at(data, *place)[None], data.sample_rate_hz)[0]


@pytest.mark.parametrize("times", [1, 3])
def test_a_blip_at_the_far_ear_leaves_the_rendered_itd_between_its_neighbours(horizon, times):
    theirs = heads.itds_us(horizon.select(azimuth_deg=[270, 275]).to_array(), 44100)
    blipped = heads.with_blips(horizon, np.flatnonzero(horizon.points["azimuth_deg"] == 275), times)
    assert theirs.max() < -650
    assert rendered_itd_us(blipped, 272.5) == pytest.approx(theirs.mean(), abs=30)


def test_a_published_blip_is_passed_over_at_another_rate():
    listen = heads.head("sofa/listen_1002")
    pair = hrir.render_array(listen, [1.0], 44100, hrir.Position(257, -8))
    assert heads.itds_us(pair[None], 44100)[0] == pytest.approx(-680, abs=30)


@pytest.mark.parametrize(("before", "samples"), [(0, 4097), (0, 20_000), (5000, 6000)])
def test_a_padded_ring_keeps_its_head_model(horizon, before, samples):
    short, wanted = horizon.subset(np.arange(0, 72, 6)), np.array([(90, 80), (265, 5)])
    itds = [
        heads.itds_us(regrid(each, wanted).to_array(), 44100)
        for each in (short, heads.padded(short, before, samples))
    ]
    assert itds[1] == pytest.approx(itds[0], abs=10) and abs(itds[1][0]) < 150


def test_a_late_echo_is_the_nearest_directions_and_stays_out_of_the_model(horizon):
    dry = heads.padded(horizon.subset(np.arange(0, 72, 6)), 0, 2048)
    echo = 0.5 * np.roll(dry.responses, 1400, axis=-1)
    found = response_at(replace(dry, responses=dry.responses + echo), 80, 40)
    np.testing.assert_allclose(found, response_at(dry, 80, 40) + echo[3], atol=1e-4)


def test_minimum_phase_takes_no_blip_for_the_delay(horizon):
    late = heads.padded(horizon, 300, 1024)
    blipped = heads.with_blips(late, np.arange(72), 3)
    clean, found = (to_minimum_phase(each)[0].delays_s for each in (late, blipped))
    assert found == pytest.approx(clean, abs=30e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sofa/listen_1002", "sofa/sonicom_smoothed"])
def test_no_harmless_change_moves_an_interpolated_itd(name):
    places = np.vstack([heads.anywhere(20), (247, -79, np.nan), (257, -8, np.nan)])
    moved_us = heads.movements_us(heads.head(name), places)
    assert max(moved_us.values()) <= 30, moved_us

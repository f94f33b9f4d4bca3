from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from hrir.errors import InputError
from hrir.geometry.frames import make_points
from hrir.simulation.heads import MeasuredHead, OpenArray, SphereHead, render_arrivals
from hrir.sofa.reading import read_sofa
from tests.support import needs

RATE, A, C = 48000, 0.09, 343
EARS = [(0, A, 0), (0, -A, 0)]


def spectrum(responses, hz, rate=RATE):
    time = np.arange(responses.shape[-1]) / rate
    return responses @ np.exp(-2j * np.pi * np.multiply.outer(time, hz))


def db(value):
    return 20 * np.log10(np.abs(value))


@pytest.fixture(scope="module")
def sphere():
    return SphereHead(EARS, RATE)


@pytest.fixture(scope="module")
def kemar():
    return read_sofa(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))


@pytest.mark.parametrize("azimuth", [30, 90, -60])
def test_low_frequency_itd_is_three_radii(sphere, azimuth):
    left, right = spectrum(sphere.responses((azimuth, 0, 20)), 30)
    itd = np.angle(left / right) / (2 * np.pi * 30)
    assert itd == pytest.approx(3 * A / C * np.sin(np.radians(azimuth)), rel=0.005)


def test_pressure_doubles_facing_the_source(sphere):
    assert db(20 * spectrum(sphere.responses((90, 0, 20)), 14000)[0]) == pytest.approx(6, abs=0.1)


def test_near_field_levels_follow_the_static_solution(sphere):
    ilds = []
    for r in (2, 1, 0.5, 0.2):
        x = A / r
        facing, away = 2 / (1 - x) + np.log(1 - x) / x, 2 / (1 + x) - np.log(1 + x) / x
        gains = sphere.responses((90, 0, r)).sum(axis=1)
        assert gains == pytest.approx([facing / r, away / r], rel=3e-4)
        ilds.append(db(gains[0] / gains[1]))
    assert np.all(np.diff(ilds) > 1)


@pytest.mark.parametrize("r", [0.2, 1.4])
def test_sphere_matches_the_series_summed_with_bessel_functions(sphere, r):
    hz, m = np.array([1000, 5000, 12000]), np.arange(60)[:, None]
    k = 2 * np.pi * hz / C
    outgoing = spherical_jn(m, k * r) - 1j * spherical_yn(m, k * r)
    slope = spherical_jn(m, k * A, True) - 1j * spherical_yn(m, k * A, True)
    for ear, cosine in enumerate([0.5, -0.5]):
        terms = (2 * m + 1) * eval_legendre(m, cosine) * outgoing / slope
        found = spectrum(sphere.responses((30, 0, r))[ear], hz)
        assert found == pytest.approx(-terms.sum(axis=0) / (k * A * A), rel=3e-4)


def test_left_is_earlier_and_louder_at_90_degrees(sphere):
    left, right = np.abs(sphere.responses((90, 0, 1.4)))
    assert left.argmax() == pytest.approx((1.4 - A) / C * RATE, abs=1)
    assert right.argmax() > left.argmax() + 28
    assert left.max() > 2 * right.max()


@pytest.mark.parametrize("rate", [44100, 48000, 96000])
def test_sphere_is_causal_and_compact_at_20_cm(rate):
    responses = SphereHead(EARS, rate).responses((90, 0, 0.2))
    assert db(np.abs(responses[:, [0, -1]]).max() / responses.max()) < -80
    assert responses.shape[1] < 0.006 * rate


def test_open_array_is_a_delay_and_inverse_distance():
    responses = OpenArray([(0, 0, 0), (0, 0.5, 0)], RATE).responses((90, 0, 1))
    hz, paths = np.linspace(0, 13000, 27), np.array([[1], [0.5]])
    ideal = np.exp(-2j * np.pi * hz * paths / C) / paths
    assert spectrum(responses, hz) == pytest.approx(ideal, rel=3e-4)
    assert db(spectrum(responses[0], 16000)) > -0.4
    assert db(spectrum(responses[0], np.linspace(23200, 24000, 30))).max() < -75


def test_many_arrivals_add_up():
    rng = np.random.default_rng(1)
    delays, gains = rng.uniform(0.001, 0.1, 10000), rng.uniform(-1, 1, 10000)
    response = render_arrivals(delays, gains, RATE)
    ideal = gains @ np.exp(-2j * np.pi * 3000 * delays)
    assert spectrum(response, 3000) == pytest.approx(ideal, rel=3e-4)
    assert np.array_equal(render_arrivals(delays, gains, RATE, 1000), response[:1000])
    assert not render_arrivals([], [], RATE, 8).any()


def test_impossible_geometry_is_refused(sphere):
    with pytest.raises(InputError, match="touches"):
        sphere.responses((0, 0, 0.05))
    with pytest.raises(InputError, match="centre"):
        SphereHead([(0, 0, 0)], RATE)
    with pytest.raises(InputError, match="microphone 1"):
        OpenArray(EARS, RATE).responses((90, 0, A))


@pytest.mark.parametrize("rate", [44100, 48000, 96000])
def test_measured_head_keeps_gain_and_ear_differences(kemar, rate):
    row = np.flatnonzero((kemar.points["azimuth_deg"] == 90) & (kemar.points["elevation_deg"] == 0))
    hz = np.array([500, 2000, 5000, 15000])
    original = spectrum(kemar.responses[row[0]], hz, 44100)
    responses = MeasuredHead(kemar, rate).responses((91, 2, 2))
    found = spectrum(responses, hz, rate)
    assert np.abs(found) == pytest.approx(np.abs(original) / 2, rel=1e-3)
    assert found[0] / found[1] == pytest.approx(original[0] / original[1], rel=1e-3)
    onset_s = np.argmax(np.abs(responses[0]) > 0.3 * np.abs(responses[0]).max()) / rate
    assert onset_s == pytest.approx((2 - A) / C, abs=50e-6)


def test_measured_head_picks_the_nearest_distance(kemar):
    pulses = np.zeros((2, 2, 8))
    pulses[:, :, 3] = [[1], [-1]]
    data = replace(kemar, responses=pulses, points=make_points([(0, 0, 0.5), (0, 0, 2)]))
    head = MeasuredHead(data, 44100)
    assert head.responses((0, 0, 0.8)).sum(axis=1) == pytest.approx(1.25)
    assert head.responses((0, 0, 4)).sum(axis=1) == pytest.approx(-0.25)

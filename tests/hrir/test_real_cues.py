"""ITDs round the horizon of measured heads, judged by the tests' own correlation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hrir.analysis.metrics import cues
from hrir.exchange.loading import load_set
from hrir.processing import steps
from hrir.sets.delays import with_delays_applied
from tests.support import coloured, needs
from tests.support.disturbed_heads import HEADS
from tests.support.listening import response_at

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")


def itds_us(pairs, rate):
    return np.array([coloured.itd_us(pair, rate) for pair in pairs])


@cache
def horizon(name):
    """The ring by rising azimuth, thinned to 5° where it has 1°, and its ITDs."""
    data = with_delays_applied(load_set(needs.shared(f"{name}.sofa")))
    rows = np.flatnonzero(np.abs(data.points["elevation_deg"]) < 0.01)
    rows = rows[np.argsort(data.points["azimuth_deg"][rows] % 360)]
    ring = data.subset(rows[:: 5 if len(rows) == 360 else 1])
    return ring, itds_us(ring.responses[:], ring.sample_rate_hz)


def rendered_excess_us(ring, itds, share):
    azimuths, following = ring.points["azimuth_deg"], np.roll(itds, -1)
    between = azimuths + share * ((np.roll(azimuths, -1) - azimuths) % 360)
    found = itds_us([response_at(ring, azimuth) for azimuth in between], ring.sample_rate_hz)
    return np.maximum(np.minimum(itds, following) - found, found - np.maximum(itds, following))


@pytest.mark.slow
@pytest.mark.parametrize("name", HEADS)
def test_a_rendered_itd_lies_between_its_neighbours(name):
    ring, itds = horizon(name)
    assert rendered_excess_us(ring, itds, np.resize([0.5, 0.35, 0.65], len(ring))).max() <= 30


@pytest.mark.slow
def test_a_rendered_itd_lies_between_its_neighbours_in_noise():
    ring, _ = horizon("sofa/listen_1002")
    clean = ring.responses[:]
    noisy = clean + np.random.default_rng(0).normal(0, 0.005 * np.abs(clean).max(), clean.shape)
    itds = itds_us(noisy, ring.sample_rate_hz)
    assert rendered_excess_us(replace(ring, responses=noisy), itds, 0.5).max() <= 30


@pytest.mark.parametrize("name", HEADS)
def test_minimum_phase_keeps_the_itd(name):
    ring, itds = horizon(name)
    least = with_delays_applied(steps.to_minimum_phase(ring)[0])
    assert itds_us(least.responses[:], ring.sample_rate_hz) == pytest.approx(itds, abs=20)


def test_minimum_phase_keeps_the_itd_of_a_set_that_starts_at_once():
    ring, _ = horizon("sofa/listen_1002")
    pair = np.zeros((1, 2, 128))
    pair[0, 0, 0] = pair[0, 1, 8] = 1
    slow = replace(ring.subset([0]), responses=pair, sample_rate_hz=16000)
    assert np.diff(steps.to_minimum_phase(slow)[0].delays_s) == pytest.approx(5e-4, abs=2e-6)


@pytest.mark.parametrize("name", ["sofa/MIT_KEMAR_normal_pinna", "heads/thk_ku100_l2702"])
def test_the_itd_does_not_jump_behind_the_ear(name):
    ring, itds = horizon(name)
    assert cues(ring).itd_s * 1e6 == pytest.approx(itds, abs=5)


@pytest.mark.parametrize("name", ["sofa/listen_1002", "sofa/cipic_124"])
def test_the_onsets_of_a_head_that_rings_follow_its_itd(name):
    ring, itds = horizon(name)
    assert np.diff(cues(ring).onset_s)[:, 0] * 1e6 == pytest.approx(itds, abs=200)

import math
from itertools import permutations

import numpy as np
import pytest

from hrir.dsp.sweeps.mesm_schedule import Overlap, grouped, quickest
from tests.support import campaigns


def test_aris_schedule():
    duration_s, starts_s = grouped(Overlap(22, 0.09, 0.02, 7), 3, math.log(20000 / 50), 1.5)
    assert duration_s == pytest.approx(1.72877, abs=5e-6)
    np.testing.assert_allclose(np.diff(starts_s)[:3], [0.09, 0.09, 0.65147], atol=5e-6)
    assert starts_s[-1] + duration_s + 0.09 == pytest.approx(7.639, abs=5e-4)


def test_aris_schedule_from_a_campaign_file():
    plan = campaigns.plan(
        speaker=[
            {"output": 5 + n, "elevation_deg": 5 * n - 30, "distance_m": 1.2} for n in range(22)
        ],
        sweep={
            "overlap": True,
            "stop_hz": 20000,
            "duration_s": 1.5,
            "group_size": 3,
            "harmonics": 7,
        },
        response={"decay_s": 0.09, "harmonic_decay_s": 0.02},
    )
    assert plan.stimulus.frames(22) / 48000 == pytest.approx(7.639, abs=5e-4)


@pytest.mark.parametrize("seed", range(40))
def test_nothing_lands_in_another_speakers_response(seed):
    random = np.random.default_rng(seed)
    decay, e_fold = random.uniform(0.005, 0.3), random.uniform(0.03, 1)
    need = Overlap(
        random.integers(2, 14), decay, decay * random.uniform(0.1, 1), random.integers(2, 8)
    )
    starts = quickest(need, e_fold)
    for own, other in permutations(starts, 2):
        for order in range(1, need.harmonics + 1):
            begin = other - e_fold * math.log(order)
            end = begin + (decay if order == 1 else need.harmonic_decay_s)
            assert end <= own + 1e-8 or begin >= own + decay - 1e-8
    assert starts[-1] <= (need.speakers - 1) * (decay + e_fold * math.log(need.harmonics)) + 1e-8

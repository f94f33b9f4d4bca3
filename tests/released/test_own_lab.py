"""A lab as a user of release 0.1 wrote it: it has its own `play_record`, and nothing else."""

import numpy as np
import pytest

import hrir
from hrir.audio.interface import Recording
from tests.support import campaigns


class Delays(hrir.VirtualLab):
    """The left ear hears a sample later for every 10° that the table stands from -180°."""

    def play_record(self, signals, frames):
        late = round((self.standing()["listener_yaw"] + 180) / 10)
        samples = np.random.default_rng(0).normal(0, 1e-6, (3, frames))
        for row, output, delay in ((0, 1, 682 + late), (1, 1, 700), (2, 4, 500)):
            if output in signals:
                sound = signals[output][: frames - delay]
                samples[row, delay : delay + len(sound)] += 0.5 * sound
        self.clock.sleep(frames / 48000)
        return Recording(samples.astype(np.float32))


@pytest.mark.filterwarnings("ignore::hrir.HrirWarning")
def test_it_measures_a_stepped_campaign(tmp_path):
    plan = campaigns.plan(grid={"azimuth_deg": [0, 90, 300]})
    hrir.measure(plan, tmp_path / "head.h5", lab=Delays(plan))
    data = hrir.load_set(tmp_path / "head.h5", "measured")
    left, right = data.to_array().argmax(axis=-1).T
    assert dict(zip(data.points["azimuth_deg"], left - right, strict=True)) == {
        0: 0,
        90: -9,
        300: 6,
    }


def test_it_refuses_to_stream_a_sound_that_is_not_its_own():
    lab = Delays(campaigns.plan())
    refusal = pytest.raises(hrir.InputError, match="Delays has its own `play_record`")
    with refusal, lab.repeat({1: np.ones(10)}, 100):
        pass

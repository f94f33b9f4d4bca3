import re
import warnings

import numpy as np
import pytest

from hrir.capture.session import measure
from hrir.errors import HrirWarning, InputError
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns, rough
from tests.support.truth import error_db

RATE = 48000
ONE = {"grid": {"azimuth_deg": 0}, "response": {"decay_s": "auto"}}


def run(tmp_path, lab=VirtualLab, *changes):
    plan = campaigns.plan(**rough.merged(ONE, *changes))
    lab = lab(plan)
    measure(plan, tmp_path / "a.h5", lab=lab)
    with Store(tmp_path / "a.h5") as store:
        return lab, store.header, store.responses().in_memory()


def decay_s(header):
    return header.settings["response"]["decay_s"]


@pytest.mark.slow
@pytest.mark.parametrize("reverberation_s", [0.2, 1.0])
def test_the_decay_is_the_time_for_a_fall_of_50_db(tmp_path, reverberation_s):
    room = {"simulation": {"reverberation_s": reverberation_s}, "sweep": {"level_dbfs": -36}}
    _, header, _ = run(tmp_path, VirtualLab, room)
    # The tail starts some dB below the whole response, so it has less than 50 dB to fall.
    assert 40 / 60 < decay_s(header) / reverberation_s < 56 / 60


def test_the_real_living_room_rings_for_as_long_as_its_own_response(tmp_path):
    left = (rough.living_room()[::-1] ** 2).cumsum()[::-1]
    own_s = (left > 1e-4 * left[0]).sum() / RATE
    assert own_s < decay_s(run(tmp_path, rough.RealSpeaker)[1]) < 1.6 * own_s


@pytest.mark.parametrize("lab", [rough.Speech, rough.Restless, rough.RealNoise, rough.Rattle])
def test_noise_is_not_taken_for_reverberation(tmp_path, lab):
    assert decay_s(run(tmp_path, lab)[1]) < 0.03


def test_one_late_echo_counts(tmp_path):
    class Slap(VirtualLab):
        def responses(self, speaker):
            direct = super().responses(speaker)
            return np.pad(direct, ((0, 0), (0, 4800))) + 0.05 * np.pad(direct, ((0, 0), (4800, 0)))

    assert 0.104 < decay_s(run(tmp_path, Slap)[1]) < 0.125


@pytest.mark.slow
def test_a_sweep_that_outlasts_the_room_does_not_wait_for_it(tmp_path):
    _, header, _ = run(tmp_path, rough.Live, {"sweep": {"duration_s": 0.5}})
    assert decay_s(header) > 0.2
    assert header.stimulus.frames() == 0.52 * RATE


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {"duration_s": 0.06, "repeats": 3}},
        {"sweep": {"type": "mls", "duration_s": 0.1}},
        rough.ARC,
    ],
    ids=["repeats", "mls", "arc"],
)
def test_no_tail_lands_in_a_kept_response(tmp_path, changes):
    lab, _, data = run(tmp_path, rough.Live, changes, {"simulation": {"distortion": 0}})
    for ours, speaker in zip(data.responses[:], data.points["speaker"], strict=True):
        # The ends differ where the band's edge rings across the cut.
        assert error_db(ours[:, :800], through_sweep(lab, speaker)[:, :800], RATE) < -42


def through_sweep(lab, speaker):
    true = lab.responses(speaker - 1)
    frequency = np.fft.rfftfreq(2 * true.shape[1], 1 / RATE)
    band = np.cos(np.pi / 2 * np.clip((frequency - 20055) / 945, 0, 1)) ** 2
    return np.fft.irfft(np.fft.rfft(true, 2 * true.shape[1]) * band)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, rough.NO_CABLE, rough.ARC], ids=["cable", "none", "arc"])
def test_a_short_number_gets_the_right_one_and_the_campaign_finishes(tmp_path, changes):
    with pytest.warns(HrirWarning, match="decay_s = 0.02") as caught:
        _, header, data = run(tmp_path, rough.Live, changes, {"response": {"decay_s": 0.02}})
    assert len(data) == len(header.points)
    advised = float(re.search(r"at least ([\d.]+\d)", str(caught[0].message))[1])
    assert advised == decay_s(header)
    (tmp_path / "a.h5").unlink()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*decay_s")
        run(tmp_path, rough.Live, changes, {"response": {"decay_s": advised}})


@pytest.mark.slow
def test_resuming_uses_the_stored_decay(tmp_path):
    _, first, _ = run(tmp_path, rough.Live, rough.ARC)
    more = {"grid": {"azimuth_deg": [0, 90]}}
    _, second, data = run(tmp_path, VirtualLab, rough.ARC, more)
    assert len(data) == 8
    assert (decay_s(second), second.stimulus.layout()) == (decay_s(first), first.stimulus.layout())
    with Store(tmp_path / "a.h5") as store:
        assert store.recording(2).shape[1] > first.stimulus.frames(4)
    with pytest.raises(InputError, match="decay_s was"):
        run(tmp_path, VirtualLab, rough.ARC, more, {"response": {"decay_s": 1}})


def test_plan_says_what_it_assumed(hrir, tmp_path):
    path = campaigns.write(tmp_path, **rough.ARC)
    assert re.search(r"0.02 s is assumed here. With 0.3 s, the duration", hrir("plan", path).out)
    figures = hrir("plan", path, "--json").json
    assert figures["live_room_duration_s"] > figures["duration_s"] + 4 * 3 * 0.28

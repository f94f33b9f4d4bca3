import numpy as np
import pytest

from hrir.audio.interface import Recording
from hrir.capture.preflight.full import check
from hrir.capture.session import measure
from hrir.errors import AudioError
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns, rough


class Miswired(VirtualLab):
    turn, gain, order = 1, 1, (0, 1)

    def standing(self):
        return {motion: self.turn * value for motion, value in super().standing().items()}

    def responses(self, speaker):
        return self.gain * super().responses(speaker)[list(self.order)]

    def play_record(self, signals, frames):
        self.peaks = [*getattr(self, "peaks", []), max(np.abs(s).max() for s in signals.values())]
        return super().play_record(signals, frames)


def miswired(plan, **wrong):
    lab = Miswired(plan)
    vars(lab).update(wrong)
    return lab


@pytest.mark.slow
@pytest.mark.parametrize(
    ("azimuth", "wrong", "words"),
    [
        (0, {"turn": -1}, "other way"),
        (0, {"order": (1, 0)}, "swapped"),
        (0, {"turn": 0}, "that it turns"),
        (40, {"turn": -1}, "axis is reversed"),
        (40, {"order": (1, 0)}, "Mirrored: the ears are swapped. Exchange"),
    ],
)
def test_check_and_measure_find_a_mirrored_set_up(tmp_path, azimuth, wrong, words):
    plan = campaigns.plan(speaker=[{"output": 1, "distance_m": 1.4, "azimuth_deg": azimuth}])
    lab = miswired(plan, **wrong)
    assert words in check(plan, lab=lab).problems[0]
    assert lab.emulators["table"].truth("X") == 0
    lab = miswired(plan, **wrong, loudspeaker=lambda _, hz: 1 / (1 + 1j * hz / 8000))
    summary = measure(plan, tmp_path / "a.h5", lab=lab)
    kind = "not turning" if wrong.get("turn") == 0 else "mirrored"
    assert kind in [finding.kind for finding in summary.findings]


@pytest.mark.slow
def test_check_gives_the_labs_own_figures(hrir, tmp_path):
    lab = {"latency_s": 0.1, "drift_ppm": -20, "noise_dbfs": -55, "distortion": 0.01}
    campaign = campaigns.write(tmp_path, simulation=lab, sweep={"duration_s": 1})
    figures = hrir("check", campaign, "--simulate", "--json").json
    path = figures["paths"][0]
    assert (path["latency_s"], path["drift_ppm"]) == pytest.approx((0.1, -20), rel=0.05)
    assert path["noise_dbfs"] == pytest.approx(-55, abs=1.5)
    assert path["thd_db"] == pytest.approx(-39, abs=3)
    hrir("measure", campaign, "-o", "a.h5", "--simulate")
    with Store("a.h5") as store:
        front = store.takes[store.takes["azimuth_deg"] == 0][0]
    assert path["snr_db"] == pytest.approx(front["snr_db"][0], abs=1.5)
    assert path["peak_dbfs"] == pytest.approx(front["peak_dbfs"][0], abs=1)
    gained = figures["advised_level_dbfs"] + 18 + 10 * np.log10(figures["advised_duration_s"])
    assert 69 <= path["snr_db"] + gained < 75
    assert "Ready to measure" in hrir("check", campaign, "--simulate").out


def test_a_level_that_would_clip_is_never_played(tmp_path):
    plan = campaigns.plan()
    lab = miswired(plan, gain=40)
    checked = check(plan, lab=lab)
    assert "Clipping" in checked.problems[0]
    assert checked.advised_level_dbfs <= -18 - 20
    with pytest.raises(AudioError, match="Clipping"):
        measure(plan, tmp_path / "a.h5", lab=lab)
    assert max(lab.peaks) <= 10 ** (-38 / 20)


class Monitoring(rough.Ordinary):
    """Sends the loopback input to the speaker, or the microphones to the loopback output."""

    gain, into = 0.1, "speaker"

    def play(self, signals):
        if self.into == "speaker":
            return signals | {1: signals.get(1, 0) + self.gain * signals[4]}
        return signals

    def spoil(self, samples):
        samples[-1] += self.gain * samples[0] * (self.into == "loopback")
        return samples


@pytest.mark.slow
@pytest.mark.parametrize("into", ["speaker", "loopback"])
@pytest.mark.parametrize("gain", [0.1, 0.02])
def test_direct_monitoring_is_named_by_check_and_by_measure(tmp_path, into, gain):
    plan = campaigns.plan()
    lab = Monitoring(plan)
    lab.into, lab.gain = into, gain
    assert "direct monitoring" in check(plan, lab=lab).problems[0]
    with pytest.raises(AudioError, match="direct monitoring"):
        measure(plan, tmp_path / "a.h5", lab=lab)


@pytest.mark.slow
@pytest.mark.parametrize("row", ["converters", "ordinary", "ordinary, no cable", "all together"])
def test_an_ordinary_lab_is_ready(row):
    lab, own = rough.ROWS[row]
    plan = campaigns.plan(**rough.merged(rough.TEMPLATE, own))
    checked = check(plan, lab=lab(plan))
    assert checked.problems == ()
    assert checked.advised_duration_s <= 2
    assert any("resampler" in note for note in checked.notes) == (row == "all together")


@pytest.mark.slow
def test_reverberation_is_not_counted_as_noise():
    plan = campaigns.plan(simulation={"noise_dbfs": -80, "distortion": 0})
    dry, live = (check(plan, lab=lab(plan)) for lab in (VirtualLab, rough.Live))
    assert live.paths[0].snr_db == pytest.approx(dry.paths[0].snr_db, abs=3)
    assert live.advised_duration_s == dry.advised_duration_s
    assert dry.decay_s < 0.02 < 0.2 < live.decay_s


def test_snr_per_octave_follows_the_closed_form():
    plan = campaigns.plan(
        kind="reference",
        grid=None,
        axis=None,
        sweep={"duration_s": 2},
        simulation={"noise_dbfs": -50, "distortion": 0},
    )
    octaves = check(plan, lab=VirtualLab(plan)).paths[0].octave_snr_db
    # A sweep of amplitude A has the power (A fs / 2)^2 L / f in a bin; white noise has N s^2.
    gain = (10 ** (-18 / 20) / 1.4 * 24000) ** 2 * 2 / np.log(420) / (960 * 1e-5)
    for hz in (500, 2000, 8000):
        assert octaves[hz] == pytest.approx(10 * np.log10(gain / hz), abs=2)


class Hissing(rough.ThreeWay):
    size = 0.12

    def ambience(self, random, frames):
        return self.size * random.standard_normal((2, frames))


@pytest.mark.slow
def test_the_usable_band_ends_where_the_speaker_sinks_into_the_noise(hrir, tmp_path):
    plan = campaigns.plan(quality={"min_snr_db": 30})
    low_hz, high_hz = check(plan, lab=Hissing(plan)).usable_hz
    assert 80 < low_hz < 400
    assert 2000 < high_hz < 12000
    told = hrir("check", campaigns.write(tmp_path), "--simulate").out
    assert "Usable band: 50 to 20055 Hz" in told


def test_check_finds_what_would_flag_the_takes():
    plan = campaigns.plan(simulation={"noise_dbfs": -60}, quality={"min_snr_db": 75})
    assert "min_snr_db" in check(plan, lab=VirtualLab(plan)).problems[0]


@pytest.mark.slow
def test_check_gives_the_decay_that_a_file_lacks():
    for changes, where in (({}, "notes"), (rough.ARC, "problems")):
        plan = campaigns.plan(**rough.merged(changes, {"response": {"decay_s": 0.02}}))
        (message,) = getattr(check(plan, lab=rough.Live(plan)), where)
        assert "at least 0.2" in message


def test_noise_in_a_quiet_probe_is_not_scaled_up_to_clipping():
    plan = campaigns.plan(quality={"min_snr_db": 20})
    lab = Hissing(plan)
    lab.size = 0.25
    assert not any("Clipping" in each for each in check(plan, lab=lab).problems)


@pytest.mark.parametrize(
    "changes", [{}, {"audio": {"loopback": None}}], ids=["loopback", "two inputs"]
)
def test_exact_zeros_name_the_microphone_permission(tmp_path, changes):
    class Forbidden(VirtualLab):
        def play_record(self, signals, frames):
            return Recording(np.zeros((len(self.plan.inputs), frames), np.float32))

    plan = campaigns.plan(**changes)
    assert "microphone permission" in check(plan, lab=Forbidden(plan)).problems[0]
    with pytest.raises(AudioError, match=r"microphone permission.*Nothing has moved"):
        measure(plan, tmp_path / "a.h5", lab=Forbidden(plan))

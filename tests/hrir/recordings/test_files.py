from contextlib import chdir

import h5py
import numpy as np
import pyfar
import pyrato
import pytest
from scipy import signal

import hrir as api
from tests.support import campaigns, needs
from tests.support.sweep_files import DECONVOLVE, QUICK, RATE, SHORT, error, play, read, write
from tests.support.truth import aligned_error_db, error_db, room, through

ROOM = room(RATE, 0.25, 0.45, channels=2)


def foreign_sweep(method="logarithmic", seconds=2, stop=22000):
    chirp = signal.chirp(np.arange(seconds * RATE) / RATE, 20, seconds, stop, method, phi=-90)
    return np.pad(0.3 * chirp * signal.windows.tukey(len(chirp), 0.02), 3000)


@pytest.mark.slow
@pytest.mark.parametrize("drift_ppm", [-500, 25, 500])
def test_no_cable_in_a_room(hrir, drift_ppm):
    hrir("sweep", "-o", "sweep.wav", "--duration", 10, "--decay", 0.5)
    heard = play(ROOM, drift_ppm, 0)
    noise = np.random.default_rng(1).normal(0, 1e-4 * heard.std(), heard.shape)
    write("rec.wav", heard + noise)
    results = []
    for compensation in ("resample", "filter"):
        figures = hrir(*DECONVOLVE, "--compensation", compensation, "--json").json
        assert figures["drift_method"] == "acoustic"
        assert figures["drift_ppm"] == pytest.approx(drift_ppm, abs=0.05)
        assert abs(figures["drift_ppm"] - drift_ppm) < 5 * figures["drift_uncertainty_ppm"]
        assert error(ROOM) <= -60
        results.append(read("ir.wav"))
        assert 0.002 < np.abs(results[-1][0]).argmax() / RATE < 0.006
    assert aligned_error_db(results[0], results[1], RATE) <= -60


@pytest.mark.slow
def test_uncorrected_smear_is_the_papers_and_can_be_mended(hrir):
    """Equation 17: the drift filter's group delay is the drift times the sweep's own."""
    write("sweep.wav", foreign_sweep(seconds=8))
    write("rec.wav", play(SHORT[1:], 400))
    assert "not measured" in hrir(*DECONVOLVE, "--length", 0.05).err
    spectra = np.fft.rfft([read("ir.wav")[0], SHORT[1]], RATE)
    delay_s = -np.diff(np.unwrap(np.angle(spectra[0] * spectra[1].conj()))) / (2 * np.pi)
    sweep_s = 8 * np.log(16000 / 1000) / np.log(22000 / 20)
    smear_s = delay_s[15900:16100].mean() - delay_s[900:1100].mean()
    assert smear_s == pytest.approx(400e-6 * sweep_s, rel=0.02)
    assert error(SHORT[1:]) > -5

    size = 1 << 20  # Deconvolved by somebody else, with room before the smear.
    played, heard = (np.fft.rfft(read(name)[0], size) for name in ("sweep.wav", "rec.wav"))
    write("smeared.wav", np.fft.irfft(heard * played.conj() / (np.abs(played) ** 2 + 1e-2))[:40000])
    hrir("mend", "smeared.wav", "--sweep", "sweep.wav", "--drift-ppm", 400, "-o", "mended.wav")
    assert error(SHORT[1:], "mended.wav") <= -60
    hrir(*DECONVOLVE, "--length", 0.05, "--drift-ppm", 400)
    assert error(SHORT[1:]) <= -45


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sweep", "cable", "method"),
    [("explicit", 1, "explicit"), ("acoustic", 0, "acoustic"), ("none", 0, "implicit")],
)
def test_a_loopback_gives_drift_and_true_time(hrir, sweep, cable, method):
    hrir("sweep", "-o", "sweep.wav", *QUICK, "--drift", sweep, "--repeats", 2)
    write("rec.wav", play(drift_ppm=-80, cable=cable)[[2, 0, 1]])
    figures = hrir(*DECONVOLVE, "--loopback", 1, "--json").json
    assert (figures["drift_method"], round(figures["drift_ppm"], 2)) == (method, -80)
    assert error_db(read("ir.wav"), SHORT, RATE) <= -65


@pytest.mark.slow
@pytest.mark.parametrize("method", ["logarithmic", "linear"])
def test_anybodys_sweep_with_a_loopback(hrir, method):
    write("sweep.wav", foreign_sweep(method))
    write("rec.wav", play(drift_ppm=120, cable=0))
    figures = hrir(*DECONVOLVE, "--loopback", 3, "--length", 0.05, "--json").json
    assert figures["drift_ppm"] == pytest.approx(120, abs=0.05)
    assert error_db(read("ir.wav"), SHORT, RATE) <= -45


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exponential", "linear", "mls", "white", "pink", "impulse"])
def test_every_excitation_in_a_file_and_in_a_campaign(hrir, tmp_path, kind):
    hrir("sweep", "-o", "sweep.wav", *QUICK, "--type", kind, "--repeats", 2)
    write("rec.wav", play(drift_ppm=300, noise=1e-7))
    assert hrir(*DECONVOLVE, "--json").json["drift_ppm"] == pytest.approx(300, abs=0.01)
    assert error() <= -60
    campaign = campaigns.write(tmp_path, sweep={"type": kind, "repeats": 2})
    assert hrir("measure", campaign, "-o", "a.h5", "--simulate", "--json").json["measured"] == 4


@pytest.mark.slow
def test_four_repeats_halve_the_noise(hrir):
    snr = []
    for repeats in (1, 4):
        hrir("sweep", "-o", "sweep.wav", *QUICK, "--repeats", repeats, "--force")
        write("rec.wav", play(drift_ppm=200, noise=1e-3))
        snr.append(hrir(*DECONVOLVE, "--json").json["snr_db"][0])
    assert snr[1] - snr[0] == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize("kind", ["exponential", "linear"])
@pytest.mark.parametrize(
    ("inverse", "limit_db"), [("numerical", -80), ("reversal", -25), ("closed-form", -25)]
)
def test_written_inverse_turns_the_sweep_into_an_impulse(hrir, kind, inverse, limit_db):
    options = ("--type", kind, "--inverse", inverse, "--inverse-output", "inverse.wav")
    figures = hrir("sweep", "-o", "sweep.wav", *QUICK, "--drift", "none", *options, "--json").json
    zero = figures["excitation_starts"][0] + figures["inverse_lag"]
    impulse = through(read("sweep.wav")[0], read("inverse.wav"))[0, zero - 4000 : zero + 4000]
    assert error_db(impulse, np.eye(1, 8000, 4000)[0], RATE) <= limit_db


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """One of our sweep files, and its recording at 40 ppm."""
    with chdir(tmp_path_factory.mktemp("drifting")):
        api.write_sweep(api.make_sweep(duration_s=1, decay_s=0.3), "sweep.wav")
        return read("sweep.wav"), play(drift_ppm=40)


@pytest.mark.parametrize(
    ("name", "container", "subtype", "rate"),
    [
        *(("a.wav", "WAV", subtype, RATE) for subtype in ("PCM_16", "PCM_24", "PCM_32", "DOUBLE")),
        ("a.wav", "WAVEX", "PCM_24", RATE),
        ("a.wav", "RF64", "FLOAT", RATE),
        ("a.flac", "FLAC", "PCM_24", RATE),
        ("a.aiff", "AIFF", "PCM_24", RATE),
        ("a.wav", "WAV", "FLOAT", 44100),
        ("a.wav", "WAV", "FLOAT", 96000),
    ],
)
def test_every_format_and_rate_gives_the_same(hrir, drifting, name, container, subtype, rate):
    played, recorded = drifting
    heard = signal.resample_poly(recorded, rate, RATE, axis=-1, window=("kaiser", 9))
    write(name, heard, rate, subtype, format=container)
    write("sweep.flac", played, subtype="PCM_24")  # This loses the description.
    figures = hrir("deconvolve", name, "--sweep", "sweep.flac", "-o", "ir.wav", "--json").json
    assert figures["drift_ppm"] == pytest.approx(40, abs=0.01)
    assert error() <= -60


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
def test_bad_recordings_are_named(hrir, tmp_path, own):
    def make(duration, stop=21000):
        if own:
            options = "--duration", duration, "--stop", stop, "--decay", 0.5
            hrir("sweep", "-o", "sweep.wav", *options, "--force")
        else:
            write("sweep.wav", foreign_sweep(seconds=duration, stop=stop))
        return play(ROOM, noise=1e-5)

    longer, narrower, good = make(3), make(2, 18000), make(2)
    start = 20011 + (83000 if own else 3000)
    faults = [
        (np.clip(30 * good, -1, 1), "clipped"),
        (np.clip(good, -0.1, 0.1), "clipped"),
        (0 * good, "silent"),
        (good[:, :20000].repeat(10, axis=1), "silent"),
        (longer, "does not match"),
        (narrower, "does not match"),
        (good[:, : start + 70000], "cut off inside"),
        (good[:, start + 40000 :], "starts inside"),
        *([(np.delete(good, np.s_[150000:150064], axis=1), "dropout")] if own else []),
    ]
    for samples, words in faults:
        write("rec.wav", samples)
        assert words in hrir(*DECONVOLVE, code=2).err
    assert not (tmp_path / "ir.wav").exists()


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["erb", "bands"])
def test_a_cut_off_recording_keeps_its_noise_floor(hrir, extension):
    write("sweep.wav", foreign_sweep(seconds=4))
    heard = play(ROOM, noise=1e-3, tail=3 * RATE)
    write("rec.wav", heard)
    assert "synthetic" not in hrir(*DECONVOLVE, "--length", 3).err
    full = read("ir.wav")
    write("rec.wav", heard[:, : 23011 + 4 * RATE + 6000])
    ran = hrir(*DECONVOLVE, "--length", 3, "--extension", extension, "--json")
    assert "s on, the response holds synthetic noise" in ran.err
    assert ran.json["synthetic_from_s"] == pytest.approx(6000 / RATE - 0.05, abs=0.003)
    extended = read("ir.wav")
    for centre in 125 * 2 ** np.arange(8):
        octave = signal.butter(3, [centre / 1.41, centre * 1.41], "band", fs=RATE, output="sos")
        levels = [signal.sosfilt(octave, x)[:, RATE:].std() for x in (full, extended)]
        assert abs(20 * np.log10(levels[1] / levels[0])) < 1.5
    hrir(*DECONVOLVE, "--length", 3, "--extension", extension)
    np.testing.assert_array_equal(read("ir.wav"), extended)


@pytest.mark.slow
def test_trim_fade_and_continued_decay(hrir):
    hrir("sweep", "-o", "sweep.wav", "--duration", 1, "--decay", 1)
    write("rec.wav", play(ROOM, noise=1e-3))
    hrir(*DECONVOLVE)
    plain = read("ir.wav")
    assert 0.15 <= hrir(*DECONVOLVE, "--trim", "--fade-out", 0.02, "--json").json["length_s"] <= 0.3
    assert np.abs(read("ir.wav")[:, -1]).max() < 1e-9
    assert "synthetic" in hrir(*DECONVOLVE, "--continue-decay").err
    assert read("ir.wav")[:, RATE // 2 :].std() < plain[:, RATE // 2 :].std() / 30


@pytest.mark.slow
def test_real_recording_gives_the_published_figures(hrir):
    sweep = next(needs.shared("sweeps").glob("sweep-*.wav"))
    hrir("deconvolve", needs.shared("sweeps/FC.wav"), "--sweep", sweep, "-o", "ir.wav")
    for ear, snr_db, t30_s in zip(read("ir.wav"), (94.8, 94.1), (0.342, 0.338), strict=True):
        assert 20 * np.log10(np.abs(ear).max() / ear[RATE:].std()) == pytest.approx(snr_db, abs=2)
        decay = pyrato.edc.energy_decay_curve_chu_lundeby(pyfar.Signal(ear, RATE))
        found = pyrato.parameters.reverberation_time_linear_regression(decay, "T30")
        assert found.item() == pytest.approx(t30_s, rel=0.03)


@pytest.mark.slow
def test_two_real_sweeps_give_two_responses(hrir, tmp_path):
    sweep = next(needs.shared("sweeps").glob("sweep-*.wav"))
    both = needs.shared("sweeps/room-FL,FR-left.wav")
    first, second = hrir("deconvolve", both, "--sweep", sweep, "-o", "ir.wav", "--json").json[
        "responses"
    ]
    assert second["start_s"] - first["start_s"] == pytest.approx(391_270 / RATE, abs=0.003)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ir-1.wav", "ir-2.wav"]


@pytest.mark.slow
def test_a_folder_of_recordings_becomes_a_dataset(hrir, tmp_path):
    hrir("sweep", "-o", "sweep.wav", *QUICK)
    (tmp_path / "card").mkdir()
    heads = [SHORT[:, :960] * gain for gain in (1.0, 0.8, 0.6, 0.4)]
    takes = [play(head, 75) for head in heads]
    write("card/take2.wav", np.hstack(takes[:2]))
    write("card/take10.wav", takes[2])
    campaign = campaigns.write(tmp_path, audio={"loopback": None})
    command = ("deconvolve", "card", "--sweep", "sweep.wav", "--campaign", campaign, "-o", "a.h5")
    assert "3 sweeps, but the grid has 4" in hrir(*command, code=2).err
    assert not list(tmp_path.glob("*a.h5*"))

    write("card/take11.wav", takes[3])
    hrir(*command)
    with h5py.File("a.h5") as file:
        for stored, true in zip(file["sets/measured/responses"], heads, strict=True):
            assert aligned_error_db(stored, true, RATE) <= -60
    assert hrir("info", "a.h5", "--json").json["time_zero"] == ["geometry per take"]
    hrir("export", "a.h5", "-o", "a.sofa")
    assert "made_from_recordings" in hrir("measure", campaign, "-o", "a.h5", code=2).err


def test_options_that_contradict_each_other(hrir):
    assert "only one" in hrir(*DECONVOLVE, "--trim", "--continue-decay", code=2).err
    assert "ir.h5" in hrir(*DECONVOLVE, "--campaign", "grid.toml", code=2).err

"""Sweeps from other programs, and recordings as they come."""

import struct
import warnings

import h5py
import numpy as np
import pyfar
import pytest
import soundfile
from scipy import signal

import hrir as api
from tests.support import campaigns, needs
from tests.support.other_sweeps import RATE, chirp, dithered, divided, faded, random_case, weighted
from tests.support.sweep_files import DECONVOLVE, QUICK, SHORT, error, play, read, write
from tests.support.truth import aligned_error_db, error_db, record, sample_at, through

BRIEF = (*DECONVOLVE, "--length", 0.05)
PLAIN = 0.5 * faded(chirp(), 0.01, 0.005)
TIMING_CHIRP = 0.5 * faded(chirp(0.3, 5000, 20000, "linear"), 0.1, 0.1)
SILENCE = np.zeros(RATE // 2)


def pyfars_weighted():
    shelf = pyfar.dsp.filter.low_shelf(pyfar.signals.impulse(2**17, 0, 1, RATE), 200, 6, 2)
    pink = np.abs(shelf.freq[0]) / np.sqrt(np.maximum(shelf.frequencies, 20))
    magnitude = pyfar.Signal(pink, RATE, 2**17, domain="freq")
    made = pyfar.signals.magnitude_spectrum_weighted_sweep(2**17, magnitude, 5000, 5000, RATE)
    return 0.5 * made.time[0] / np.abs(made.time).max()


def lingering():
    hertz = np.r_[np.full(RATE, 20.0), np.geomspace(20, 20000, RATE)]
    return 0.5 * np.sin(2 * np.pi * np.cumsum(hertz) / RATE)


FILES = {
    "falling amplitude": lambda: chirp() * np.linspace(0.8, 0.1, 2 * RATE),
    "long fades": lambda: 0.5 * faded(chirp(), 0.2, 0.2),
    "weighted to the bass": lambda: 0.5 * weighted(-2),
    "weighted by pyfar": pyfars_weighted,
    "lingering at 20 Hz": lingering,
    "falling in frequency": lambda: PLAIN[::-1],
    "three sweeps": lambda: np.tile(np.r_[PLAIN, SILENCE], 3),
    "three sweeps with dither": lambda: dithered(np.tile(np.r_[SILENCE, PLAIN / 5], 3)),
    "three sweeps with no pause": lambda: np.tile(0.5 * faded(chirp(1), 0.01, 0.005), 3),
    "timing chirps": lambda: np.r_[TIMING_CHIRP, SILENCE, PLAIN, SILENCE, TIMING_CHIRP],
    "bass and treble apart": lambda: 0.5 * np.r_[chirp(1, 20, 900), SILENCE, chirp(1, 900, 22000)],
    "white noise": lambda: np.random.default_rng(0).normal(0, 0.1, RATE),
    "four cycles of an MLS": lambda: np.tile(signal.max_len_seq(14)[0] - 0.5, 4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_what_was_played_is_inverted(hrir, capsys, name):
    write("sweep.wav", FILES[name]())
    capsys.readouterr()  # pyfar prints.
    write("rec.wav", play(noise=1e-7, tail=RATE // 2))
    ran = hrir(*BRIEF, "--json")
    assert len(ran.json["responses"]) == 1
    assert error() <= -60
    assert ran.json["band_hz"][0] < 50 and ran.json["band_hz"][1] > 18000
    assert not any(word in ran.err for word in ("missing", "dropout", "inside", "early"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_random_sweeps_are_as_good_as_plain_division(tmp_path, seed):
    played, true, heard = (each.astype("f4") for each in random_case(seed))
    write(tmp_path / "sweep.wav", played)
    write(tmp_path / "rec.wav", heard)
    sweep, options = api.read_sweep(tmp_path / "sweep.wav"), api.DeconvolveOptions(0.05)
    with pytest.warns(api.HrirWarning, match="drift was not measured"):
        (response,) = api.deconvolve_file(tmp_path / "rec.wav", sweep, options)
    plain = divided(heard.astype(float), played.astype(float), len(true))
    # Below -100 dB, single precision decides.
    limit_db = np.clip(aligned_error_db(plain, true, RATE) + 3, -100, -50)
    assert aligned_error_db(response.samples, true, RATE) <= limit_db


def test_the_band_is_printed(hrir):
    write("sweep.wav", 0.5 * faded(chirp(2, 100, 8000), 0.005, 0.005))
    write("rec.wav", play(noise=1e-4))
    low, _, high = hrir(*BRIEF).out.split(", ")[1].split()[:3]
    assert (float(low), float(high)) == pytest.approx((100, 8000), rel=0.03)


@pytest.mark.slow
def test_rumble_below_a_long_fade_is_not_amplified(hrir):
    write("sweep.wav", 0.5 * faded(chirp(2, 50), 0.2, 0.01))
    speaker = signal.sosfilt(signal.butter(4, 120, "high", fs=RATE, output="sos"), SHORT)
    heard = play(speaker, tail=RATE)
    noise = np.random.default_rng(2).standard_normal(heard.shape)
    write("rec.wav", heard + signal.lfilter(*signal.butter(2, 8, fs=RATE), 0.3 * noise))
    hrir(*DECONVOLVE, "--length", 0.5)
    plain = divided(read("rec.wav")[0], read("sweep.wav")[0], RATE // 2)
    assert read("ir.wav")[0, 4800:].std() < plain[4800:].std() / 30


@pytest.mark.slow
def test_repeats_in_another_programs_file_give_the_drift(hrir):
    write("sweep.wav", FILES["three sweeps"]())
    heard = play(drift_ppm=60)
    write("rec.wav", heard)
    figures = hrir(*BRIEF, "--json").json
    assert (figures["drift_method"], round(figures["drift_ppm"], 1)) == ("repeats", 60)
    assert error() <= -60
    write("rec.wav", np.pad(heard[:, 20011 + 110000 :], ((0, 0), (0, 4 * RATE))))
    assert "repeat 3 of 3 is missing" in hrir(*BRIEF, code=2).err


@pytest.mark.slow
def test_dither_with_the_recorder_started_in_the_lead(hrir):
    write("sweep.wav", dithered(np.pad(PLAIN / 5, RATE)), subtype="PCM_16")
    write("rec.wav", play()[:, 20011 + 30000 :])
    assert "inside" not in hrir(*BRIEF).err
    assert error() <= -60


def test_harmonics_after_a_timing_chirp(hrir):
    write("sweep.wav", FILES["timing chirps"]())
    played = read("sweep.wav")[0]
    squared = signal.resample_poly(signal.resample_poly(played, 2, 1) ** 2, 1, 2)
    write("rec.wav", record(through(played + 0.04 * squared, SHORT[1]), latency=9000, noise=1e-6))
    figures = hrir(*BRIEF, "--harmonics", 3, "--json").json
    # a sin² gives a second harmonic of a / 2 times the amplitude, which is 0.5.
    assert figures["thd_db"][0][figures["thd_hz"].index(1000)] == pytest.approx(-40, abs=0.3)
    assert error(SHORT[1:]) <= -55


@pytest.mark.slow
def test_a_weighted_sweep_gives_its_drift_by_a_loopback(hrir):
    write("sweep.wav", 0.5 * faded(weighted(-1), 0.01, 0.002))
    write("rec.wav", play(drift_ppm=120, cable=0))
    figures = hrir(*BRIEF, "--loopback", 3, "--json").json
    assert figures["drift_ppm"] == pytest.approx(120, abs=0.1)
    assert error_db(read("ir.wav"), SHORT, RATE) <= -45


@pytest.mark.slow
def test_a_recording_as_long_as_its_sweep(hrir):
    write("sweep.wav", PLAIN)
    write(
        "rec.wav", record(through(PLAIN, SHORT), latency=2400, noise=1e-6)[:, : len(PLAIN)] + 0.01
    )
    ran = hrir(*DECONVOLVE, "--json")
    reached_hz = 20000 / 1000 ** ((2400 + 190) / len(PLAIN))
    assert ran.json["incomplete_from_hz"] == pytest.approx(reached_hz, rel=0.005)
    assert f"incomplete from {ran.json['band_hz'][1]:.0f} Hz" in ran.err
    plain = divided(read("rec.wav")[0] - 0.01, PLAIN, RATE)
    assert aligned_error_db(read("ir.wav")[0], SHORT[0], RATE) <= min(
        aligned_error_db(plain, SHORT[0], RATE) + 3, -25
    )


@pytest.mark.slow
def test_a_recorder_started_just_too_late(hrir):
    write("sweep.wav", PLAIN)
    write("rec.wav", play()[:, 20011 + 190 + 9600 :])
    assert "lacks all below 40 Hz" in hrir(*BRIEF).err
    assert error() <= -35


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
def test_a_quiet_play_and_an_offset(hrir, own):
    hrir("sweep", "-o", "sweep.wav", *QUICK) if own else write("sweep.wav", PLAIN)
    write("rec.wav", np.hstack([play(), play(SHORT / 126)]) + np.array([[0.05], [-0.02]]))
    ran = hrir(*BRIEF, "--json")
    assert len(ran.json["responses"]) == 2
    assert "missing" not in ran.err
    assert error(SHORT, "ir-1.wav") <= -60
    assert error(SHORT / 126, "ir-2.wav") <= -55


@pytest.mark.slow
def test_plays_are_found_once_each_across_the_blocks_of_a_search(tmp_path):
    sweep = 0.5 * faded(chirp(0.5, 50, 7000)[::3], 0.01, 0.01)
    write(tmp_path / "sweep.wav", sweep, 16000)
    starts_s = [0, 18.4, 19.75, 21.5, 39.999, 41, 60, 70]
    heard = np.random.default_rng(0).normal(0, 1e-5, 72 * 16000)
    for start_s in starts_s:
        heard[round(start_s * 16000) :][: len(sweep)] += sweep
    write(tmp_path / "rec.wav", heard, 16000)
    with warnings.catch_warnings(action="ignore"):
        found = api.deconvolve_file(tmp_path / "rec.wav", api.read_sweep(tmp_path / "sweep.wav"))
    assert [each.start_s + 0.004 for each in found] == pytest.approx(starts_s, abs=0.001)


@pytest.mark.parametrize(
    "names", [("Z_Tr1", "Z_Tr2"), ("a.L", "a.R"), ("x-ch01", "x-ch02"), ("ear_left", "ear_right")]
)
def test_split_tracks_share_one_time_base(hrir, names):
    write("sweep.wav", PLAIN)
    for name, track in zip(names, play(), strict=True):
        write(f"{name}.wav", track)
    hrir("deconvolve", f"{names[1]}.wav", f"{names[0]}.wav", *BRIEF[2:])
    ears = np.vstack([read(f"ir-{name}.wav") for name in names])
    assert aligned_error_db(ears, SHORT, RATE) <= -60


@pytest.mark.slow
def test_numbered_files_are_tracks_only_with_a_common_time_stamp(hrir, tmp_path):
    write("sweep.wav", PLAIN)
    names = ["T01_1.wav", "T01_2.wav"]
    for name, track in zip(names, play(), strict=True):
        write(name, track)
    assert "separate takes" in hrir("deconvolve", *names, *BRIEF[2:]).err
    stamp = b"bext" + struct.pack("<I338xQ256x", 602, 1_728_000_000)
    for path in map(tmp_path.joinpath, names):
        body = path.read_bytes()[12:]
        path.write_bytes(b"RIFF" + struct.pack("<I", len(body) + 614) + b"WAVE" + stamp + body)
    assert "separate" not in hrir("deconvolve", *names, *BRIEF[2:]).err
    assert aligned_error_db(np.vstack([read(f"ir-{n}") for n in names]), SHORT, RATE) <= -60


@pytest.mark.slow
def test_split_tracks_are_a_campaigns_channels(hrir, tmp_path):
    write("sweep.wav", FILES["falling amplitude"]())
    heads = [SHORT[:, :960] * gain for gain in (1.0, 0.8, 0.6, 0.4)]
    for number, head in enumerate(heads, 9):
        (folder := tmp_path / "card" / f"ZOOM{number}").mkdir(parents=True)
        left, right = play(head, tail=RATE // 2)
        for name, track in (("Tr1", left), ("Tr2", right), ("TrLR", [left, right])):
            write(folder / f"ZOOM{number}_{name}.WAV", track)
    campaign = campaigns.write(tmp_path, audio={"loopback": None})
    command = ("deconvolve", "card", "--sweep", "sweep.wav", "--campaign", campaign, "-o", "a.h5")
    hrir(*command)
    with h5py.File("a.h5") as file:
        for stored, true in zip(file["sets/measured/responses"], heads, strict=True):
            assert aligned_error_db(stored, true, RATE) <= -55
    hrir("process", "a.h5", "--raw")

    for name, track in zip(("Tr1", "Tr2"), play(heads[3])[:, : 20011 + 85000], strict=True):
        write(folder / f"ZOOM12_{name}.WAV", track)
    assert "only from 20 to 8" in hrir(*command, "--force", code=3).err
    (folder / "ZOOM12_Tr1.WAV").rename(folder / "ZOOM12_Tr3.WAV")
    assert "tracks [2, 3]" in hrir(*command, "--force", code=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("container", "counted"), [("WAV", 0), ("WAV", 30000), ("WAV", 2**32 - 1), ("RF64", 0)]
)
def test_an_unfinished_header(hrir, tmp_path, container, counted):
    write("sweep.wav", PLAIN)
    write("rec.wav", play(), subtype="PCM_24", format=container)
    assert "header" not in hrir(*BRIEF).err
    data = bytearray((tmp_path / "rec.wav").read_bytes()[:-2])
    if container == "RF64":
        data[20:44] = bytes(24)
    else:
        struct.pack_into("<I", data, 4, min(counted + 36, 2**32 - 1))
        struct.pack_into("<I", data, data.index(b"data") + 4, counted)
    (tmp_path / "rec.wav").write_bytes(data)
    assert hrir(*BRIEF).err.count("unfinished header") == (counted < 2**31)
    assert error() <= -60
    assert (tmp_path / "rec.wav").read_bytes() == data


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.mp3", "MPEG_LAYER_III"), ("a.ogg", "OPUS"), ("a.ogg", "VORBIS")]
)
def test_a_lossy_recording_is_warned_of(hrir, name, subtype):
    hrir("sweep", "-o", "sweep.wav", *QUICK)
    with soundfile.SoundFile(name, "w", RATE, 2, subtype) as file:
        for block in np.array_split(play(noise=1e-4).T, 20):
            file.write(block)
    said = hrir("deconvolve", name, *BRIEF[2:]).err
    likely_db = float(said.split("lossy")[1].split("about ")[1].split()[0])
    assert -50 < error() < likely_db + 3


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_a_steady_drift_is_not_warned_of(hrir, noise):
    hrir("sweep", "-o", "sweep.wav", "--duration", 2, "--decay", 0.3)
    write("rec.wav", play(drift_ppm=20, noise=noise))
    assert "changes" not in hrir(*BRIEF).err


@pytest.mark.slow
@pytest.mark.parametrize("at_s", [1.6, 2.4, 3.0, 3.2])
def test_a_drift_that_steps_within_a_play_is_warned_of(hrir, at_s):
    hrir("sweep", "-o", "sweep.wav", "--duration", 2, "--decay", 0.3)
    time = np.arange(-9000, 4.5 * RATE)
    heard = sample_at(
        through(read("sweep.wav")[0], SHORT), time - 10e-6 * np.maximum(time - at_s * RATE, 0)
    )
    for noise in (1e-6, 1e-3):
        write("rec.wav", heard + np.random.default_rng(0).normal(0, noise, heard.shape))
        said = hrir(*BRIEF).err
        if (error_found := error()) > -45:
            assert -3 < float(said.split("up to about ")[1].split()[0]) - error_found < 12


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
def test_a_refusal_names_the_true_cause(hrir, own):
    inverse = ("--inverse-output", "inverse.wav", "--drift", "acoustic")
    hrir("sweep", "-o", "sweep.wav", "--duration", 2, "--decay", 0.3, *inverse)
    if not own:
        write("sweep.wav", PLAIN)
    good, start = play(noise=1e-5), 20011 + (63400 if own else 0)
    for at, lost in ((64000, 512), (75000, 2048), (82000, 9600)):
        write("rec.wav", np.delete(good, np.s_[start + at : start + at + lost], axis=1))
        assert "dropout" in hrir(*BRIEF, code=2).err
    for at, lost in ((30000, 512), (70000, 24)):
        write("rec.wav", np.delete(good, np.s_[start + at : start + at + lost], axis=1))
        assert "dropout" in hrir(*BRIEF, code=2 if own else 0).err
    write("rec.wav", signal.resample_poly(good, 160, 147, axis=-1))
    assert "played at 44100 Hz" in hrir(*BRIEF, code=2).err
    if own:
        write("rec.wav", good)
        wrong = ("deconvolve", "rec.wav", "--sweep", "inverse.wav", "-o", "ir.wav", "--force")
        assert "is an inverse filter" in hrir(*wrong, code=2).err


@pytest.mark.slow
def test_real_recordings_raise_no_doubt(hrir):
    sweep = next(needs.shared("sweeps").glob("sweep-*.wav"))
    for name in ("FC.wav", "room-FL,FR-left.wav"):
        ran = hrir("deconvolve", needs.shared(f"sweeps/{name}"), "--sweep", sweep, "-o", name)
        assert all("drift was not measured" in line for line in ran.err.splitlines())


@pytest.mark.slow
def test_only_the_inverse_filter_is_left(hrir):
    command = ("deconvolve", "rec.wav", "--inverse-filter", "inverse.wav", *BRIEF[4:])
    write("sweep.wav", PLAIN)
    write("rec.wav", play())
    farinas = PLAIN[::-1] * 1000 ** -np.linspace(0, 1, len(PLAIN))
    gain = np.abs(np.fft.rfft(through(PLAIN, farinas)[0], 4 * RATE)[4000])
    write("inverse.wav", farinas / gain)
    hrir(*command)
    assert error() <= -50
    write("inverse.wav", PLAIN)
    assert "give it as --sweep" in hrir(*command, code=2).err
    own = (*QUICK, "--drift", "none", "--inverse-output", "inverse.wav", "--force")
    hrir("sweep", "-o", "sweep.wav", *own)
    write("rec.wav", play())
    hrir(*command)
    assert error() <= -50


@pytest.mark.slow
@pytest.mark.parametrize(("method", "kind"), [("logarithmic", "exponential"), ("linear", "linear")])
def test_only_the_parameters_are_left(hrir, method, kind):
    write("sweep.wav", 0.5 * faded(chirp(method=method), 0.002, 0.005))
    write("rec.wav", play())
    command = ("deconvolve", "rec.wav", *BRIEF[4:], "--start", 20, "--stop", 20000)
    assert "all of --start" in hrir(*command, code=2).err
    assert "assumed" in hrir(*command, "--duration", 2, "--type", kind).err
    assert error(SHORT / 2) <= -40
    assert "does not match" in hrir(*command, "--duration", 3, "--type", kind, code=2).err

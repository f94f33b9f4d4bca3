"""The equaliser of headphones, and their SOFA files."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar
import soundfile
from scipy import signal

from hrir import HrirWarning, InputError, ResponseSet, equalised, export_sofa, load_set, make_points
from hrir.geometry.frames import seating_points
from tests.support import headphones
from tests.support.headphones import EARS, magnitudes, published, taps

RATE = 48000


def made(*filters, **fields):
    """Headphones with a seating for each filter, the same on both sides."""
    click = np.eye(1, 4800, 50)[0]
    responses = np.array([[signal.lfilter(*each, click)] * 2 for each in filters])
    return ResponseSet(responses, RATE, seating_points(len(filters)), EARS, "headphones", **fields)


def gain_db(phones):
    return 20 * np.log10(magnitudes(taps(phones, RATE), RATE)[0])


def head():
    responses = np.zeros((4, 2, 128))
    responses[..., 30] = 0.1
    points = make_points([(azimuth, 0, 1) for azimuth in range(0, 360, 90)])
    return ResponseSet(responses, RATE, points, EARS)


@pytest.mark.parametrize("rate_hz", [32000, 44100, 96000])
@pytest.mark.parametrize("name", headphones.PUBLISHED)
def test_published_headphones_become_flat_by_a_minimum_phase_filter(name, rate_hz):
    phones = load_set(published(name))
    found = taps(phones, rate_hz)
    assert np.ptp(headphones.unevenness_db(phones, found, rate_hz)) < 1
    # With no zero outside the unit circle, the phase does not wind.
    assert np.abs(np.unwrap(np.angle(np.fft.rfft(found, 1 << 18)))).max() < np.pi / 2


@pytest.mark.parametrize("name", headphones.PUBLISHED)
def test_a_real_head_keeps_its_itd(name):
    in_file, at_ears = headphones.itd_changes_s("heads/sonicom_1.sofa", load_set(published(name)))
    assert np.abs(at_ears).max() < 10e-6
    assert np.abs(in_file).max() < 50e-6


@pytest.mark.parametrize("centre_hz", [1000, 5000, 9000])
def test_a_narrow_notch_is_not_lifted_but_a_peak_is_cut(centre_hz):
    notch = signal.iirnotch(centre_hz, 12, RATE)
    assert gain_db(made(notch, notch, notch)).max() < 2
    b, a = signal.iirpeak(centre_hz, 4, RATE)
    found = gain_db(made(*[(a + 2 * b, a)] * 3))
    assert found[centre_hz] - found[200] == pytest.approx(-20 * np.log10(3), abs=0.5)


def test_seatings_of_opposite_phase_do_not_cancel():
    assert np.abs(gain_db(made(([1], [1]), ([-1], [1]), ([0, 0, 0, 1], [1])))).max() < 0.01


def test_nothing_is_lifted_beyond_the_band_even_by_way_of_sofa(tmp_path):
    falling = signal.butter(1, [400, 3000], "bandpass", fs=RATE)
    assert 9 < gain_db(made(*[falling] * 3)).max() < 12.5
    swept = made(*[falling] * 3, metadata={"sweep_start_hz": 100, "sweep_stop_hz": 8000})
    export_sofa(swept, tmp_path / "p.sofa")
    found = gain_db(tmp_path / "p.sofa")
    assert max(found[:100].max(), found[8000:].max()) < 0.5
    steep = signal.butter(8, 6000, fs=RATE)
    assert gain_db(made(*[steep] * 3))[9000:].max() < 0.5


def test_leaky_and_broken_seatings_are_left_out():
    flat, leak = ([1], [1]), signal.butter(2, 300, "highpass", fs=RATE)
    phones = made(leak, flat, flat, flat, ([np.nan], [1]))
    with pytest.warns(HrirWarning) as caught:
        assert np.abs(gain_db(phones)).max() < 0.01
    assert [str(each.message)[-10:] for each in caught] == ["seating 5.", "seating 1."]


def test_what_is_doubtful_is_warned_of_and_what_is_wrong_refused():
    flat = made(*[([1], [1])] * 3)
    for words, phones in (
        ("only 1 of the 3", flat.subset(np.arange(1))),
        ("left side is 10 dB", replace(flat, responses=flat.responses * [[10**0.5], [1]])),
        ("rehearsal", replace(flat, metadata={"simulated": True})),
    ):
        with pytest.warns(HrirWarning, match=words):
            equalised(head(), phones)
    with pytest.raises(InputError, match="not the two sides of headphones"):
        equalised(head(), head())
    with pytest.raises(InputError, match="has 1 receivers"):
        equalised(head().with_receivers([0]), flat)


@pytest.mark.slow
def test_the_commands_apply_the_filter_that_is_written(hrir):
    phones = published("K271")
    export_sofa(head(), "head.sofa")
    hrir("export", phones, "-o", "eq.wav", "--equaliser", "--rate", RATE)
    wanted = np.pad(0.1 * soundfile.read("eq.wav")[0].T, ((0, 0), (30, 97)))
    soundfile.write("click.wav", np.ones(1), RATE, "FLOAT")
    hrir("render", "head.sofa", "click.wav", "-o", "out.wav", "--headphones", phones)
    hrir("export", "head.sofa", "-o", "once.sofa", "--headphones", phones)
    hrir("export", "head.sofa", "-o", "folder", "--wav", "--headphones", phones)
    for found in (
        soundfile.read("out.wav")[0].T,
        sofar.read_sofa("once.sofa", verbose=False).Data_IR[2],
        soundfile.read(min(Path("folder").glob("*.wav")))[0].T,
    ):
        assert np.abs(found - wanted).max() < 1e-6
    hrir("import", "once.sofa", "-o", "once.h5")
    hrir("import", "folder", "-o", "folder.h5")
    for source in ("once.sofa", "once.h5", "folder.h5"):
        again = hrir("export", source, "-o", "twice.sofa", "--headphones", phones, "--force")
        assert "equalised twice" in again.err


@pytest.mark.slow
def test_a_sofa_file_goes_round_as_headphones(hrir):
    hrir("import", published("HD 600"), "-o", "p.h5")
    assert hrir("export", "p.h5", "-o", "p.sofa").err == ""
    before, after = (
        sofar.read_sofa(each, verbose=False) for each in (published("HD 600"), "p.sofa")
    )
    after.verify()
    assert after.GLOBAL_SOFAConventions == "SimpleHeadphoneIR"
    assert np.array_equal(after.Data_IR, before.Data_IR.astype(np.float32))
    for name in ("EmitterPosition", "GLOBAL_EmitterDescription", "GLOBAL_ReceiverDescription"):
        assert np.array_equal(getattr(after, name), getattr(before, name))


@pytest.mark.parametrize("version", ["0.1", "0.2"])
@pytest.mark.filterwarnings("ignore")
def test_old_versions_are_read(tmp_path, version):
    """With the attributes of sofar's tables, and the ears mirrored as in many public files."""
    old, responses = sofar.Sofa("SimpleHeadphoneIR", version=version, verify=False), np.eye(6, 64)
    with netCDF4.Dataset(tmp_path / "old.sofa", "w") as file:
        file.setncatts({k[7:]: v for k, v in vars(old).items() if k.startswith("GLOBAL_")})
        for name, size in {"I": 1, "C": 3, "M": 3, "R": 2, "E": 2, "N": 64}.items():
            file.createDimension(name, size)
        for name, axes, values in (
            ("ListenerPosition", "IC", old.ListenerPosition),
            ("SourcePosition", "IC", old.SourcePosition),
            ("ReceiverPosition", "RCI", -old.ReceiverPosition),
            ("EmitterPosition", "ECI", old.EmitterPosition),
            ("Data.SamplingRate", "I", 48000),
            ("Data.IR", "MRN", responses),
        ):
            variable = file.createVariable(name, "f8", tuple(axes))
            variable[:] = np.reshape(values, variable.shape)
    with pytest.warns(HrirWarning, match="right ear's position first"):
        found = load_set(tmp_path / "old.sofa")
    assert (found.kind, found.receivers) == ("headphones", EARS)
    assert np.array_equal(found.responses.reshape(6, 64), responses)

import errno
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hrir as api
from hrir.exchange.targets import hesuvi
from tests.support import needs
from tests.support.sides import assert_on_its_side, cues, real, sphere

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")

# The left and the right ear's channel, as in PipeWire's own configuration for HeSuVi files.
ORDER = {30: (0, 1), 90: (2, 3), 150: (4, 5), 0: (6, 13), 330: (8, 7), 270: (10, 9), 210: (12, 11)}
SURREY = "sofa/UniS_Room_A_BRIR_16k.sofa"


def speakers(path):
    samples, rate = soundfile.read(path, dtype="float32")
    return {azimuth: samples.T[list(pair)] for azimuth, pair in ORDER.items()}, rate


def spectrum_db(samples, rate, hz):
    turns = np.outer(np.arange(samples.shape[-1]), hz) / rate
    return 20 * np.log10(np.abs(samples @ np.exp(-2j * np.pi * turns)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["heads/thk_ku100_circ360.sofa", "sofa/cipic_124.sofa", "sofa/3dti_irc1008_delay.sofa"]
)
def test_real_heads_have_every_speaker_on_its_side(name, tmp_path):
    api.export_for(real(name), tmp_path / "head.wav", "hesuvi")
    for path, wanted_hz in (("head.wav", 48000), ("44/head.wav", 44100)):
        pairs, rate = speakers(tmp_path / path)
        assert rate == wanted_hz
        for azimuth, pair in pairs.items():
            assert_on_its_side(pair, rate, azimuth)


def test_measured_responses_change_by_one_gain_alone(tmp_path):
    head = real("heads/thk_ku100_circ360.sofa")
    done = api.export_for(head, tmp_path / "head.wav", "hesuvi")
    for azimuth, pair in speakers(done.path)[0].items():
        wanted = head.nearest(azimuth).responses[0] * 10 ** (done.gain_db / 20)
        np.testing.assert_allclose(pair, wanted, atol=1e-7)


@pytest.mark.slow
def test_a_mirrored_room_stays_so_until_it_is_corrected(hrir):
    told = hrir("export", needs.shared(SURREY), "-o", "as-is.wav", "--for", "hesuvi").err
    assert "Left and right will be exchanged" in told
    for azimuth, pair in speakers("as-is.wav")[0].items():
        assert_on_its_side(pair, 48000, -azimuth)

    hrir("import", needs.shared(SURREY), "-o", "room.h5")
    hrir("process", "room.h5", "--mirror")
    ran = hrir("export", "room.h5", "-o", "room.wav", "--for", "hesuvi", "--json")
    assert "exchanged" not in ran.err and "nothing near was measured: BL, BR" in ran.err
    assert ran.json["origins"] == {"measured": 5, "interpolated": 0, "invented": 2}
    for azimuth, pair in speakers("room.wav")[0].items():
        assert_on_its_side(pair, 48000, azimuth)
        assert pair.shape[1] > 0.38 * 48000

    back = hrir("import", "room.wav", "-o", "back.h5", "--json").json
    assert (back["convention"], back["kind"]) == ("HeSuVi", "brir")
    again = hrir("export", "back.h5", "-o", "again.wav", "--for", "hesuvi", "--json").json
    assert again["origins"] == ran.json["origins"]
    assert np.array_equal(soundfile.read("again.wav")[0], soundfile.read("room.wav")[0])


def test_speakers_at_very_different_distances_in_a_room_are_all_kept(tmp_path):
    room = sphere([(azimuth, 0, 3 if azimuth in (0, 30, 330) else 1.2) for azimuth in ORDER])
    done = api.export_for(replace(room, kind="brir"), tmp_path / "room.wav", "hesuvi")
    assert done.origins["measured"] == 7


@pytest.mark.parametrize("gain", [1e-3, 30])
@pytest.mark.parametrize("headphones", [None, "headphones/rostock_kemar_hd600.sofa"])
def test_eight_full_scale_tones_just_do_not_clip(gain, headphones, tmp_path):
    head = sphere().mapped(lambda _, block: gain * block)
    phones = headphones and real(headphones)
    done = api.export_for(head, tmp_path / "head.wav", "hesuvi", headphones=phones)
    assert (done.shape[2] > 2000) == bool(headphones)
    for path in done.files:
        pairs = speakers(path)[0]
        worst = np.abs(np.fft.rfft([*pairs.values(), pairs[0]], 1 << 16)).sum(axis=0).max()
        assert 0.95 < worst <= 1


def test_responses_that_start_at_once_survive_resampling(tmp_path):
    clicks = np.zeros((12, 2, 256), np.float32)
    clicks[..., :2] = 1, 0.5
    done = api.export_for(replace(sphere(), responses=clicks), tmp_path / "head.wav", "hesuvi")
    hz = np.geomspace(50, 16000, 40)
    main, copy = (spectrum_db(speakers(p)[0][30], speakers(p)[1], hz) for p in done.files)
    np.testing.assert_allclose(copy, main, atol=0.1)


@pytest.mark.parametrize("channels", [14, 7])
def test_a_file_of_others_comes_in_and_goes_out_as_it_is(channels, hrir):
    ring = sphere()
    samples = np.zeros((14, 960))
    for azimuth, pair in ORDER.items():
        samples[list(pair)] = ring.nearest(azimuth).responses[0] * 0.9
    samples += np.random.default_rng(0).normal(0, 1e-4, samples.shape)
    soundfile.write("theirs.wav", samples[:channels].T, 48000, "PCM_24")
    theirs = np.tile(soundfile.read("theirs.wav")[0], 14 // channels)

    told = hrir("import", "theirs.wav", "-o", "set.h5").err
    assert ("mirror images" in told) == (channels == 7) and "wrong side" not in told
    data = api.load_set("set.h5")
    assert sorted(data.points["azimuth_deg"]) == sorted(ORDER)
    for pair, azimuth in zip(data.responses, data.points["azimuth_deg"], strict=True):
        assert_on_its_side(pair, 48000, azimuth)
        assert np.array_equal(pair, theirs.T[list(ORDER[azimuth])])
    ran = hrir("export", "set.h5", "-o", "ours.wav", "--for", "hesuvi")
    assert "a player can clip it" in ran.err and f"{3 * (channels == 7)} invented" in ran.out
    assert np.array_equal(soundfile.read("ours.wav")[0], theirs)


@pytest.mark.parametrize("comment", ["[1]", "{", '{"format": "hrir", "origins": 3}', "null"])
def test_a_strange_comment_is_passed_over(comment, hrir):
    with soundfile.SoundFile("theirs.wav", "w", 44100, 14) as file:
        file.comment = comment
        file.write(np.eye(64, 14) / 2)
    assert hrir("import", "theirs.wav", "-o", "set.h5", "--json").json["shape"] == [7, 2, 64]


def test_a_file_in_another_order_is_warned_of(hrir):
    pairs = [sphere().nearest(azimuth).responses[0] for azimuth in (30, 330, 0, 150, 210, 90, 270)]
    soundfile.write("hrir.wav", np.vstack(pairs).T, 48000, "FLOAT")
    assert "wrong side" in hrir("import", "hrir.wav", "-o", "set.h5").err


def test_a_silent_file_is_refused(hrir):
    soundfile.write("theirs.wav", np.zeros((64, 14)), 48000)
    assert "silent" in hrir("import", "theirs.wav", "-o", "set.h5", code=2).err


def test_the_copy_is_not_replaced_without_force(tmp_path):
    (tmp_path / "44").mkdir()
    (tmp_path / "44" / "head.wav").write_text("theirs")
    with pytest.raises(api.InputError, match="--force"):
        api.export_for(sphere(), tmp_path / "head.wav", "hesuvi")
    assert not (tmp_path / "head.wav").exists()
    api.export_for(sphere(), tmp_path / "head.wav", "hesuvi", force=True)
    assert cues(speakers(tmp_path / "44" / "head.wav")[0][90], 44100)[0] > 3


def test_a_failure_at_the_second_file_leaves_neither(tmp_path, monkeypatch):
    def write(path, samples, rate_hz, comment):
        Path(path).write_text("half")
        if rate_hz == 44100:
            raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(hesuvi, "write_wav", write)
    (tmp_path / "head.wav").write_text("old")
    with pytest.raises(api.HrirError, match="disk is full"):
        api.export_for(sphere(), tmp_path / "head.wav", "hesuvi", force=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]

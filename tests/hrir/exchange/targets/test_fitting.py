"""What all targets share, and the two that take any SOFA file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hrir as api
from hrir.geometry.frames import to_cartesian
from hrir.geometry.samplings import fibonacci
from hrir.sets.history import History
from tests.support import campaigns, mysofa
from tests.support.sides import RING, assert_on_its_side, cues, real, sphere

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")


@pytest.mark.slow
@pytest.mark.parametrize("target", ["ffmpeg", "steam-audio"])
def test_a_head_keeps_its_directions_and_has_no_gap(target, tmp_path):
    head = real("sofa/3dti_irc1008_delay.sofa")
    done = api.export_for(head, tmp_path / "head.sofa", target)
    assert done.origins["measured"] == len(head) and done.origins["invented"] > 0
    loaded = mysofa.load(done.path)
    assert np.ptp(loaded.positions[:, 2]) == 0
    assert 0.95 < np.abs(np.fft.rfft(loaded.samples, 4096)).max() <= 1
    anywhere = to_cartesian(np.column_stack([fibonacci(1000), np.ones(1000)]))
    nearest = (anywhere @ to_cartesian(loaded.positions * (1, 1, 0) + (0, 0, 1)).T).max(axis=1)
    assert np.degrees(np.arccos(nearest.min())) < 8.5

    soundfile.write(tmp_path / "click.wav", np.eye(2048, 1), 48000, "FLOAT")
    for azimuth in (40, 270):
        heard = mysofa.sofalizer(done.path, tmp_path / "click.wav", azimuth)
        assert_on_its_side(heard.T, 48000, azimuth)


@pytest.mark.slow
def test_a_room_stays_for_ffmpeg_and_goes_for_steam_audio(tmp_path):
    room = real("sofa/UniS_Room_A_BRIR_16k.sofa")
    whole = api.export_for(room, tmp_path / "a.sofa", "ffmpeg")
    dry = api.export_for(room, tmp_path / "b.sofa", "steam-audio")
    assert mysofa.load(whole.path).samples.shape[::2] == (72, pytest.approx(6259, abs=100))
    assert mysofa.load(dry.path).samples.shape[2] < 0.008 * 16000
    assert any(step.startswith("Room: cut off") for step in dry.steps)


@pytest.mark.slow
def test_a_room_too_long_for_ffmpeg_is_warned_of_and_shortened(tmp_path):
    room = sphere(samples=96000, kind="brir", findings=())
    with pytest.warns(api.HrirWarning, match="ffmpeg stalls"):
        api.export_sofa(room, tmp_path / "a.sofa", head_relative=True)
    done = api.export_for(room, tmp_path / "b.sofa", "ffmpeg")
    soundfile.write(tmp_path / "click.wav", np.eye(2048, 1), 48000, "FLOAT")
    heard = mysofa.sofalizer(done.path, tmp_path / "click.wav", 90, mode="freq")
    assert_on_its_side(heard.T, 48000, 90)


def test_flight_times_go_and_the_itd_stays(tmp_path):
    head = sphere([(azimuth, 0, 1.4 + 0.4 * (azimuth == 90)) for azimuth, _, _ in RING])
    done = api.export_for(head, tmp_path / "head.wav", "hesuvi")
    samples = soundfile.read(done.path)[0].T
    peaks_ms = np.abs(samples).argmax(axis=1) / 48
    assert peaks_ms.max() < 2
    assert peaks_ms[2] == pytest.approx(peaks_ms[9], abs=0.03)  # Both sides' near ears.
    assert cues(samples[2:4], 48000)[1] == pytest.approx(
        cues(head.responses[3], 48000)[1], abs=0.021
    )


@pytest.mark.slow
def test_a_raw_measurement_in_a_room_is_warned_of(hrir):
    changes = {"simulation": {"reverberation_s": 0.3}, "response": {"decay_s": 0.2}}
    hrir("measure", campaigns.write(Path(), **changes), "-o", "raw.h5", "--simulate")
    ran = hrir("export", "raw.h5", "-o", "raw.wav", "--for", "hesuvi")
    assert "room's echoes" in ran.err and "hrir process raw.h5 --reference" in ran.err
    assert "flight time taken out" in ran.out and "simulated" in ran.out
    assert "3 measured, 4 interpolated, 0 invented" in ran.out


def test_a_raw_measurement_without_echoes_is_warned_of_its_speaker(tmp_path):
    with pytest.warns(api.HrirWarning, match="the speaker and the microphones"):
        api.export_for(
            sphere(inherited=History.measured("hrir"), snr_db=np.full((12, 2), 80.0)),
            tmp_path / "a.wav",
            "hesuvi",
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::hrir.HrirWarning")
def test_a_good_head_gets_no_warning(tmp_path):
    done = api.export_for(real("heads/thk_ku100_circ360.sofa"), tmp_path / "a.wav", "hesuvi")
    assert done.origins["measured"] == 7


def test_doubts_are_still_told(tmp_path):
    head = sphere()
    head.responses[4:9] = head.responses[3]
    with pytest.warns(api.HrirWarning, match="Then measure there again"):
        api.export_for(head, tmp_path / "a.wav", "hesuvi")


def test_a_silent_direction_is_interpolated_and_a_nan_refused(tmp_path):
    head = sphere()
    head.responses[1] = 0
    done = api.export_for(head, tmp_path / "a.wav", "hesuvi")
    assert done.origins == {"measured": 6, "interpolated": 1, "invented": 0}
    head.responses[1] = np.nan
    with pytest.raises(api.InputError, match="NaN"):
        api.export_for(head, tmp_path / "b.wav", "hesuvi")


@pytest.mark.slow
def test_options_override_the_target(hrir):
    api.export_sofa(sphere(RING + [(azimuth, 0, 0.5) for azimuth, _, _ in RING]), "two.sofa")
    own = hrir("export", "two.sofa", "-o", "a.sofa", "--for", "OpenAL", "--json").json
    assert (own["distance_m"], own["sample_rate_hz"], own["shape"][2]) == (1.4, 48000, 576)
    options = "--distance", 0.5, "--rate", 44100, "--length", 0.02
    hrir("export", "two.sofa", "-o", "b.sofa", "--for", "openal", *options)
    loaded = mysofa.load("b.sofa")
    assert (set(loaded.positions[:, 2]), loaded.rate, loaded.samples.shape[2]) == (
        {0.5},
        44100,
        882,
    )
    hrir("export", "two.sofa", "-o", "c.wav", "--for", "hesuvi", "--rate", 44100)
    assert soundfile.info("c.wav").samplerate == 44100 and not Path("44").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.wav --for hesuvi --rate 96000", "HeSuVi takes 48000 and 44100 Hz"),
        ("a.sofa --for openal --rate 16000", "from 32000 to 96000 Hz"),
        ("a.sofa --for openal --length 0.001", "takes 64 to"),
        ("a.sofa --for ffmpeg --length 2", "96000 samples"),
        ("a.sofa --for ffmpeg --length nan", "The length is nan"),
        ("a.sofa --for ffmpeg --distance 2", "no position at 2 m"),
        ("a.sofa --for ffmpeg --keep-delays", "Leave out --keep-delays"),
        ("a.sofa --for ffmpeg --wav", "Leave out --wav"),
        ("a.sofa --for hesuvi", "End its name in .wav"),
        ("a.mhr --for openal", "End its name in .sofa"),
        ("a.wav --for pipewire", "Give a folder"),
        ("no/a --for pipewire", "does not exist"),
        ("a.sofa --for dolby", "Choose from hesuvi"),
        ("head.sofa --for ffmpeg --force", "also an input"),
    ],
)
def test_a_contradiction_gets_one_message_and_writes_nothing(words, message, hrir):
    api.export_sofa(sphere(), "head.sofa")
    assert message in hrir("export", "head.sofa", "-o", *words.split(), code=2).err
    assert [each.name for each in Path().iterdir()] == ["head.sofa"]


def test_an_array_and_a_head_at_several_places_are_refused(tmp_path):
    with pytest.raises(api.InputError, match="two ears of a head"):
        api.export_for(sphere(kind="room"), tmp_path / "a.wav", "hesuvi")
    seats = api.make_points(RING, [(row % 2, 0, 0) for row in range(12)])
    with pytest.raises(api.InputError, match="at one place"):
        api.export_for(replace(sphere(kind="brir"), points=seats), tmp_path / "a.wav", "hesuvi")

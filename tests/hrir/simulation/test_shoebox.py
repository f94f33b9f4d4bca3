"""The virtual lab's room with known walls, against pyroomacoustics and closed forms."""

import numpy as np
import pyroomacoustics as pra
import pytest
from scipy import signal

from hrir import VirtualLab
from tests.support import campaigns, walled

RATE = 16000
LOW, HIGH = np.array(walled.CORNERS_M)


def lab_with(reverberation_s, **changes):
    return VirtualLab(walled.plan(simulation={"reverberation_s": reverberation_s}, **changes))


def images(speaker, place_m, order):
    """The paths' lengths to every image up to an order, the source itself first."""
    room = pra.ShoeBox(HIGH - LOW, fs=RATE, max_order=order)
    room.add_source(walled.SPEAKERS_M[speaker] - LOW)
    room.add_microphone(place_m - LOW)
    room.image_source_model()
    return np.sort(np.linalg.norm(room.sources[0].images.T - (place_m - LOW), axis=1))


def arrivals(paths_m, speed, reverberation_s, length):
    """Each path to the nearest sixteenth of a sample."""
    gains = np.append(1, 10 ** (-3 * paths_m[1:] / speed / reverberation_s)) / paths_m
    fine = np.bincount(np.round(16 * RATE * paths_m / speed).astype(int), gains, 16 * length)
    return 16 * signal.resample_poly(fine[: 16 * length], 1, 16)


def error_db(ours, truth, band_hz, part=slice(None)):
    band = signal.butter(6, band_hz, "band", fs=RATE, output="sos")
    wrong, right = (signal.sosfilt(band, each)[part] for each in (ours - truth, truth))
    return 20 * np.log10(np.linalg.norm(wrong) / np.linalg.norm(right))


@pytest.mark.parametrize(("speaker", "x_m", "yaw_deg"), [(0, 0, 0), (1, 1.3, 90), (0, -0.85, 180)])
def test_the_first_reflections_and_the_bass_are_those_of_all_images(speaker, x_m, yaw_deg):
    lab = lab_with(0.25)
    speed = lab.plan.campaign.speed_of_sound_m_s
    heard = lab.responses_at(speaker, {"listener_x": x_m, "listener_yaw": yaw_deg})[:, :3200]
    cos, sin = np.cos(np.radians(yaw_deg)), np.sin(np.radians(yaw_deg))
    for ours, (x, y, z) in zip(heard, walled.ARRAY_M, strict=True):
        paths_m = images(speaker, np.array([x_m + cos * x - sin * y, sin * x + cos * y, z]), 40)
        truth = arrivals(paths_m, speed, 0.25, len(ours))
        early = slice(round(RATE * paths_m[10] / speed))
        assert error_db(ours, truth, (50, 4000), early) < -30
        assert error_db(ours, truth, (25, 110)) < -30


def test_the_first_mode_has_its_frequency_and_its_node():
    lab = lab_with(3, microphone=[{"input": 1, "position_m": [0, 0, 0]}])
    mode_hz = lab.plan.campaign.speed_of_sound_m_s / (2 * 5.2)
    frequency_hz = np.fft.rfftfreq(1 << 18, 1 / RATE)
    near = np.abs(frequency_hz - mode_hz) < 4
    places_m = np.linspace(-1, 4.2, 9)
    spectra = [np.fft.rfft(lab.responses_at(0, {"listener_x": x})[0], 1 << 18) for x in places_m]
    spectra = np.array(spectra)[:, near]
    peak = np.abs(spectra[0]).argmax()
    assert frequency_hz[near][peak] == pytest.approx(mode_hz, abs=0.1)
    shape = (spectra[:, peak] / spectra[0, peak]).real
    assert shape == pytest.approx(np.cos(np.pi * (places_m + 1) / 5.2), abs=0.03)


def test_a_head_hears_the_floor_when_geometry_says():
    ears = campaigns.BASE["microphone"]
    ahead = [{"output": 1, "position_m": [2, 0, 0]}]
    room = {"corners_m": [[-4, -4, -0.9], [6, 4, 3]]}
    lab = lab_with(0.3, kind="brir", microphone=ears, speaker=ahead, room=room)
    heard = np.abs(signal.resample_poly(lab.responses(0)[0], 8, 1))
    direct = heard.argmax()
    later_s = (80 + heard[direct + 80 : direct + 800].argmax()) / (8 * RATE)
    speed = lab.plan.campaign.speed_of_sound_m_s
    assert later_s == pytest.approx((np.hypot(2, 1.8) - 2) / speed, abs=0.6 / RATE)


@pytest.mark.parametrize("volume_m3", [30, 3000])
def test_a_volume_alone_sets_the_reverberant_energy(volume_m3):
    lab = lab_with(1.0, room={"volume_m3": volume_m3})
    assert np.prod(np.diff(lab.room.corners_m, axis=0)) == pytest.approx(volume_m3)
    assert (lab.room.corners_m[0] < np.min([*walled.SPEAKERS_M, [-0.1] * 3], axis=0)).all()
    assert (lab.room.corners_m[1] > np.max(walled.SPEAKERS_M, axis=0)).all()
    # Diffuse-field theory: 4 pi c / V a second, falling by 60 dB in the reverberation time.
    treble = signal.butter(4, 300, "high", fs=RATE, output="sos")  # Or the cut spreads the modes.
    late = signal.sosfilt(treble, lab.responses(0)[0])[round(0.3 * RATE) :]
    frequency_hz = np.fft.rfftfreq(len(late), 1 / RATE)
    energy = np.mean(np.abs(np.fft.rfft(late)[(frequency_hz > 500) & (frequency_hz < 4000)]) ** 2)
    expected = 4 * np.pi * 343.2 / volume_m3 * 10 ** (-6 * 0.3) / (6 * np.log(10))
    assert 10 * np.log10(energy / expected) == pytest.approx(0, abs=0.7)


def test_an_ordinary_head_campaign_gets_its_walls_or_its_volume():
    def corners(room):
        plan = campaigns.plan(room=room, simulation={"conditions": "ordinary"})
        return VirtualLab(plan).room.corners_m

    assert corners({"corners_m": walled.CORNERS_M}).tolist() == walled.CORNERS_M
    assert np.prod(np.diff(corners({"volume_m3": 90}), axis=0)) == pytest.approx(90)


def test_a_rehearsal_may_count_from_a_corner(hrir, tmp_path):
    rails = [
        walled.AXIS | {"channel": name, "moves": f"listener_{name}", "limits": [0, 3]}
        for name in "xyz"
    ]
    walled.write(
        tmp_path,
        room={"corners_m": [[0, 0, 0], [4, 3, 2.5]]},
        speaker=[{"output": 1, "position_m": [3.5, 0.5, 0.3]}],
        axis=rails,
        grid={"x_m": 1, "y_m": 1.2, "z_m": 1.1},
        sweep={"duration_s": 1},
        simulation={"reverberation_s": 0.4},
    )
    assert "1 of 1" in hrir("measure", "campaign.toml", "-o", "a.h5", "--simulate").out

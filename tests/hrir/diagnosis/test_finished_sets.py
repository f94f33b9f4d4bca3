"""Sets from elsewhere: their gross faults are found, and they get no advice meant for a rig."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile

from hrir.diagnosis.examination import examine
from hrir.diagnosis.record import examined
from hrir.exchange.loading import load_set
from hrir.exchange.targets.hesuvi import read_hesuvi
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support import needs
from tests.support.set_ups import EARS, RATE, RING, measured

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")

KEMAR, LISTEN = "sofa/MIT_KEMAR_normal_pinna.sofa", "sofa/listen_1002.sofa"
SEVEN = (30, -30, 0, 90, -90, 150, -150)


@cache
def public(name):
    return load_set(needs.shared(name))


def pairs(azimuths):
    return np.concatenate([public(RING).nearest(each).to_array() for each in azimuths])


def in_room(azimuths, order=slice(None), late=0, numbered=True):
    """A BRIR of fixed speakers, heard in `order`, whose right ear is `late` samples late."""
    count, random = len(azimuths), np.random.default_rng(0)
    responses = 0.01 * random.normal(size=(count, 2, 4800)) * np.geomspace(1, 0.1, 4800)
    responses[..., :500] = 0
    responses[..., 280:408] += pairs(azimuths)[order]
    responses[:, 1] = np.roll(responses[:, 1], late, axis=-1)
    speakers = np.arange(count) + 1 if numbered else 1
    points = make_points([(each, 0, 2) for each in azimuths], speaker=speakers)
    return ResponseSet(responses, RATE, points, EARS, "brir")


def kinds(data):
    return [each.kind for each in examine(data)]


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("pair", [(0, 1), (0, 2), (3, 4), (3, 5), (2, 6)])
def test_two_of_seven_speakers_are_exchanged(pair, numbered):
    order = np.arange(7)
    order[list(pair)] = pair[::-1]
    (found,) = examine(in_room(SEVEN, order, numbered=numbered))
    assert (found.kind, found.severity) == ("swapped speakers", "doubt")
    assert [each["azimuth_deg"] for each in found.positions] == [SEVEN[n] % 360 for n in pair]
    assert "Check the file's positions" in found.message


def test_seven_speakers_in_order_mirrored_or_in_disorder():
    assert kinds(in_room(SEVEN)) == []
    assert kinds(in_room(SEVEN, [1, 0, 2, 4, 3, 6, 5])) == ["mirrored"]
    assert kinds(in_room(SEVEN, [3, 4, 1, 6, 0, 2, 5])) == ["directions"]


@pytest.mark.parametrize("name", [LISTEN, RING])
def test_responses_in_a_random_order(name):
    data = public(name)
    order = np.random.default_rng(0).permutation(len(data))
    (found,) = examine(replace(data, responses=data.responses[order]))
    assert (found.kind, found.severity) == ("directions", "doubt")


@pytest.mark.parametrize(
    ("azimuths", "late"), [((0,), 96), ((0,), -96), ((30, -30), 96), (SEVEN, 96), (SEVEN, -24)]
)
def test_ears_from_two_takes(azimuths, late):
    (found,) = examine(in_room(azimuths, late=late))
    assert (found.kind, found.severity) == ("ear timing", "doubt")
    assert f"{1e3 * abs(late) / RATE:.1f} ms apart" in found.message


def test_a_head_that_is_stuck_sideways_is_not_two_takes():
    assert kinds(measured(step=30, stood=lambda yaws: 0 * yaws + 90)) == ["not turning"]


def test_a_spaced_pair_is_not_held_to_a_heads_timing():
    spaced = (Receiver("left", (0, 0.5, 0)), Receiver("right", (0, -0.5, 0)))
    assert kinds(replace(in_room((40,), late=80), receivers=spaced)) == []


@pytest.mark.parametrize(
    ("name", "azimuths"),
    [
        (KEMAR, (180, 360)),
        (KEMAR, (45, 135)),
        ("sofa/cipic_124.sofa", (90, 180)),
        ("sofa/sonicom_smoothed.sofa", (0, 180)),
    ],
)
@pytest.mark.slow
def test_part_of_a_sound_head_has_no_finding(name, azimuths):
    assert kinds(public(name).select(azimuth_deg=azimuths)) == []


def test_a_finished_set_is_told_only_of_a_large_turn():
    slightly = measured(stood=lambda yaws: yaws - 5, offset_m=(0.03, 0, 0))
    assert {"table zero", "off axis"} <= set(kinds(slightly))
    assert kinds(replace(slightly, snr_db=None)) == []
    assert kinds(replace(measured(stood=lambda yaws: yaws - 15), snr_db=None)) == ["table zero"]


@pytest.mark.parametrize(("far_sign", "turn_deg"), [(1, 0), (-1, 0), (1, 14)])
def test_a_symmetric_file_is_neither_inverted_nor_rotated(tmp_path, far_sign, turn_deg):
    channels = np.concatenate(pairs(np.add((30, 90, 150, 0), turn_deg)))[:7]
    channels[1::2] *= far_sign
    soundfile.write(tmp_path / "a.wav", channels.T, RATE, "FLOAT")
    data = read_hesuvi(tmp_path / "a.wav", None)
    assert examined(data) == examine(data) == []


def test_one_inverted_ear_of_a_symmetric_head_is_still_found():
    left = pairs(range(0, 360, 30))[:, 0]
    responses = np.stack([left, -left[-np.arange(12)]], axis=1)
    points = make_points([(each, 0, 2) for each in range(0, 360, 30)])
    assert kinds(ResponseSet(responses, RATE, points, EARS)) == ["polarity"]

"""A head divided by its reference, in rooms made here by plain convolution, against its truth."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy import signal

from hrir.dsp.equalisation import reference_inverse as division
from hrir.errors import HrirWarning, InputError
from hrir.geometry.frames import make_points
from hrir.processing import steps
from hrir.processing.reference import gate_record
from hrir.processing.reference import head as head_reference
from hrir.processing.reference import room as room_reference
from hrir.processing.reference.free_field import FreeField
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.heads import MeasuredHead
from hrir.sofa.reading import read_sofa
from tests.support import needs, rough
from tests.support.coloured import THIRDS_HZ, itd_us, thirds_db

pytestmark = pytest.mark.filterwarnings("error::hrir.HrirWarning", "ignore:.*ear's position")

RATE = 48000
KEMAR, KU100 = rough.KEMAR, "heads/thk_ku100_l2702.sofa"
AZIMUTHS = (0, 60, 90, 150, 210, 300)
EARS = (Receiver("left", (0, 0, 0)), Receiver("right", (0, 0, 0)))
FLOOR = (0.004, 0.3, 0, -40)
FAINT = (0.0021, 0.03, 50, 0)


@cache
def head(name):
    return MeasuredHead(read_sofa(needs.shared(name)), RATE)


def ears(name, azimuth, elevation=0):
    """(2, 2400) from 1.4 m; with no head, a pulse after the flight time."""
    if name is None:
        return np.tile(np.eye(1, 2400, 196), (2, 1)) / 1.4
    heard = head(name).responses((azimuth, elevation, 1.4))
    return np.pad(heard, ((0, 0), (0, 2400)))[:, :2400]


def speaker(sound, lowest_hz=70, delay_s=0.0):
    sound = signal.sosfilt(signal.butter(4, lowest_hz, "high", fs=RATE, output="sos"), sound)
    return np.pad(sound, ((0, 0), (round(delay_s * RATE), 0)))


def heard(name, azimuth, echoes=(), through=speaker):
    """Each echo is a delay, a gain, an azimuth in the room, and an elevation."""
    sound = ears(name, azimuth)
    for delay_s, gain, side, elevation in echoes:
        sound += gain * np.roll(ears(name, azimuth + side, elevation), round(delay_s * RATE), -1)
    return through(sound)[:, :960]


def as_set(responses, azimuths, kind, speakers=1):
    points = make_points([[azimuth, 0, 1.4] for azimuth in azimuths])
    points["speaker"] = speakers
    return ResponseSet(np.array(responses, np.float32), RATE, points, EARS, kind)


def measured(name, **room):
    data = as_set([heard(name, azimuth, **room) for azimuth in AZIMUTHS], AZIMUTHS, "hrir")
    return data, as_set([heard(None, 0, **room)], [0], "reference")


def compensated(data, reference, length_s=None, most_boost_db=40):
    free = FreeField.serving(data, reference, "full", 343)
    result, facts = head_reference.compensate(data, free, most_boost_db, length_s)
    result = steps.window(result.in_memory(), length_s or 0.012, None, None, True)[0]
    return steps.extend_bass(result, 150)[0].in_memory(), facts


def errors_db(result, name):
    """The worst response's, in each third octave."""
    true = np.array([1.4 * ears(name, azimuth) for azimuth in result.points["azimuth_deg"]])
    for ours, theirs in zip(result.responses, true, strict=True):
        assert itd_us(ours) == pytest.approx(itd_us(theirs), abs=10)
    return np.abs(thirds_db(result.responses) - thirds_db(true)).max(axis=(0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_rumble_below_the_speakers_range_stays_there(seed):
    data, reference = measured(KEMAR)
    noise = np.random.default_rng(seed).standard_normal((len(data), 2, 9600))
    rumble = signal.sosfilt(signal.butter(3, 40, fs=RATE, output="sos"), noise)[..., -960:]
    data.responses[:] += 3e-4 * rumble / rumble.std()
    result, facts = compensated(data, reference)
    assert errors_db(result, KEMAR).max() <= 0.5
    assert facts["gate"] == "not needed"
    assert facts["holds_from_hz"] <= 200


@pytest.mark.slow
def test_each_speaker_of_an_arc_has_its_own_delay_and_ringing():
    """The sweep before has left its speaker ringing, which the reference does not hear."""
    sets, speakers = ([], []), ((1, 60, 0.003), (2, 90, 0.005))
    for _, lowest_hz, delay_s in speakers:
        room = {"through": lambda x, f=lowest_hz, t=delay_s: speaker(x, f, t)}
        leak = speaker(ears(None, 0))[:, 960:1920]
        sets[0].extend(heard(KU100, azimuth, **room) + leak for azimuth in AZIMUTHS)
        sets[1].append(heard(None, 0, **room))
    data = as_set(sets[0], AZIMUTHS * 2, "hrir", np.repeat([1, 2], len(AZIMUTHS)))
    result, _ = compensated(data, as_set(sets[1], [0, 0], "reference", [1, 2]))
    assert errors_db(result, KU100).max() <= 0.2
    first, second = np.abs(result.responses).argmax(axis=-1).reshape(2, -1)
    assert first.tolist() == second.tolist()


@pytest.mark.slow
def test_a_faint_echo_does_not_cost_the_bass():
    result, facts = compensated(*measured(KEMAR, echoes=[FAINT]))
    assert errors_db(result, KEMAR)[THIRDS_HZ < 1000].max() <= 0.5
    assert facts["echo_free_s"] == pytest.approx(0.0018, abs=0.0004)
    assert facts["holds_from_hz"] <= 200


@pytest.mark.slow
def test_a_floor_is_cut_and_the_record_says_from_when():
    result, facts = compensated(*measured(KU100, echoes=[FLOOR, (0.007, 0.2, 120, 10)]))
    assert errors_db(result, KU100).max() <= 0.2
    assert facts["gate"] == "cut"
    starts_s = [band["cut_from_s"] for band in facts["bands"] if band["frequency_hz"] >= 1000]
    np.testing.assert_allclose(starts_s, FLOOR[0], atol=0.0008)
    assert f"{starts_s[0] * 1000:.1f} ms" in gate_record.in_words(facts)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", [KEMAR, "sofa/listen_1002.sofa"])
def test_a_room_that_cancels_is_not_gated(name):
    """These heads go on for 10 ms, so a gate at the first echo would cost over 1 dB."""
    room = rough.living_room()[None, :960]
    result, _ = compensated(*measured(name, through=lambda x: signal.fftconvolve(x, room)))
    assert errors_db(result, name).max() <= 0.3


@pytest.mark.slow
def test_a_head_that_outlasts_the_echo_is_doubted_on_record():
    with pytest.warns(HrirWarning, match="Echoes overlap"):
        result, facts = compensated(*measured(KEMAR, echoes=[(0.0025, 0.5, 70, -40)]))
    assert errors_db(result, KEMAR)[facts["holds_from_hz"] > THIRDS_HZ].max() > 0.5
    assert "Echoes overlap" in facts["doubt"]
    assert "except perhaps" in gate_record.in_words(facts)[1]


@pytest.mark.slow
def test_a_length_keeps_the_echoes_and_says_so():
    both = measured(KU100, echoes=[FLOOR])
    with pytest.warns(HrirWarning, match="keeps echoes"):
        result, facts = compensated(*both, length_s=0.01)
    assert (facts["gate"], facts["holds_from_hz"], result.samples) == ("off", None, 480)
    # To first order, what is left is the head's echo less the reference's.
    echo = 1.4 * FLOOR[1] * (ears(KU100, 90, -40) - ears(KU100, 90))
    late = result.responses[2][:, 200:400]
    assert np.linalg.norm(late) == pytest.approx(np.linalg.norm(echo), rel=0.1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The window")
        assert "doubt" not in compensated(*both, length_s=0.004)[1]


@pytest.mark.slow
def test_most_boost_db_limits_the_lift():
    def dull(sound):
        return signal.lfilter(*signal.butter(2, 3000, fs=RATE), sound)

    data, reference = measured(KU100, through=dull)
    free, limited = (compensated(data, reference, most_boost_db=db)[0] for db in (60, 12))
    lost_db = (thirds_db(free.responses) - thirds_db(limited.responses)).mean(axis=(0, 1))
    speaker_db = thirds_db(dull(np.eye(1, 960)))[0]
    np.testing.assert_allclose(lost_db, np.maximum(-speaker_db - 12, 0), atol=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_spectrum_of_a_few_milliseconds_is_the_filters(seed):
    red = signal.butter(1, 100, fs=RATE)
    noise = signal.lfilter(*red, np.random.default_rng(seed).standard_normal((64, 4800)))
    noise += 0.01 * np.random.default_rng(seed + 9).standard_normal(noise.shape)
    found = division.noise_spectrum(noise[:, -150:], 960, RATE)
    hz = np.array([200, 500, 2000, 15000])
    true = np.abs(signal.freqz(*red, hz, fs=RATE)[1]) ** 2 + 1e-4
    ours = np.interp(hz, np.linspace(0, RATE / 2, len(found)), found)
    np.testing.assert_allclose(10 * np.log10(ours / true), 0, atol=3.5)


@pytest.mark.parametrize("echo", [FAINT, FLOOR])
def test_an_echo_in_the_reference_leaves_a_rooms_bass_alone(echo):
    true = np.zeros((2, 9600))
    true[:, [196, 900, 2500]] = 1 / 1.4, 0.3, -0.2
    data = as_set([speaker(true)], [0], "room")
    reference = as_set([heard(None, 0, [echo])], [0], "reference")
    result, _ = room_reference.compensate(data, FreeField.serving(data, reference, "full", 343), 40)
    np.testing.assert_allclose(thirds_db(result.responses[0]), thirds_db(true), atol=0.5)


def test_a_reference_that_cannot_serve_is_refused():
    data, reference = measured(KU100)
    late = as_set(np.roll(reference.responses, 400, -1), [0], "reference")
    with pytest.raises(InputError, match="do not fit together"):
        compensated(data, late)
    reference.responses[0, 1] = 0
    with pytest.raises(InputError, match="silent"):
        compensated(data, reference)

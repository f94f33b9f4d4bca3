import numpy as np
import pytest
from scipy import signal

from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.harmonics import harmonic_responses, thd_db
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError
from tests.support.truth import echoes, room, through

RATE = 48000
PEAK, SQUARE, CUBE = 0.5, 0.08, 0.1
# x + a x^2 + b x^3 of A sin(p), over A: these times sin(p), -cos(2p) and -sin(3p).
FIRST, SECOND, THIRD = 1 + 0.75 * CUBE * PEAK**2, SQUARE * PEAK / 2, CUBE * PEAK**2 / 4
THD_DB = 20 * np.log10(np.hypot(SECOND, THIRD) / FIRST)
FREQUENCIES = [250, 500, 1000, 2000, 4000]
PULSE = echoes(RATE, 960, (300.3, 0.8))[None]


def polynomial(x):
    """Distorted at four times the rate, so that nothing aliases."""
    fast = signal.resample(x.astype(float), 4 * len(x))
    return x + signal.resample(SQUARE * fast**2 + CUBE * fast**3, len(x))


def measure(responses, duration_s=1.0, speakers=(polynomial,), schedule=(0,), kind="exponential"):
    sweep = make_excitation(kind, RATE, 50, 21000, duration_s, 20 * np.log10(PEAK))
    played, slots = Stimulus(sweep, responses.shape[-1], schedule=schedule), len(schedule)
    sound = sum(speaker(played.speaker_signal(at, slots)) for at, speaker in enumerate(speakers))
    return Chain(played).deconvolve(through(sound, responses).astype("f4"), SampleClock(0), slots)


def gains(responses, true):
    """(orders, frequencies) complex gains against the true response, from 1 to 15 kHz."""
    # The square's 0 Hz term lies under order 2 as a slow wave, which a hard cut would spread.
    tapered = responses[:, 0] * signal.windows.tukey(responses.shape[-1], 0.4)
    return np.fft.rfft(tapered, 4800)[:, 100:1500] / np.fft.rfft(true[0], 4800)[100:1500]


@pytest.mark.parametrize("duration_s", [1.0, 1.37])
def test_orders_have_the_closed_forms_gain_and_phase(duration_s):
    found = gains(harmonic_responses(measure(PULSE, duration_s)), PULSE)
    for gain, true in zip(found[:3], [FIRST, -1j * SECOND, -THIRD], strict=True):
        np.testing.assert_allclose(gain, true, rtol=0.02)
    assert np.abs(found[3:]).max() < THIRD / 100


def test_thd_is_the_closed_forms_and_nan_outside_the_band():
    done = measure(np.vstack([PULSE, 0 * PULSE]))
    thd = thd_db(done, [*FREQUENCIES, 7000, 30, 12000])
    np.testing.assert_allclose(thd[0, :5], THD_DB, atol=0.2)
    assert thd[0, 5] == pytest.approx(20 * np.log10(SECOND / FIRST), abs=0.1)
    assert np.isnan(thd[0, 6:]).all()
    assert np.isnan(thd[1]).all()
    np.testing.assert_array_equal(thd_db(done, FREQUENCIES, channel=0), thd[:1, :5])


def test_harmonics_are_weighted_by_the_response_at_their_own_frequency():
    low_pass = signal.butter(2, 1000, fs=RATE)
    first, second, third = (
        np.abs(signal.freqz(*low_pass, order * np.array(FREQUENCIES), fs=RATE)[1])
        for order in (1, 2, 3)
    )
    true = 20 * np.log10(np.hypot(SECOND * second, THIRD * third) / (FIRST * first))
    thd = thd_db(measure(signal.lfilter(*low_pass, PULSE)), FREQUENCIES)
    np.testing.assert_allclose(thd[0], true, atol=0.3)


def test_linear_speaker_has_none():
    assert thd_db(measure(PULSE, speakers=[lambda x: x]), FREQUENCIES).max() < -80


def test_flight_longer_than_the_gap_between_orders():
    far = echoes(RATE, 4800, (3000, 0.8))[None]
    found = np.abs(gains(harmonic_responses(measure(far, 0.5)), far))
    np.testing.assert_allclose(found[:3].mean(-1), [FIRST, SECOND, THIRD], rtol=0.02)


@pytest.mark.slow
def test_room_of_two_seconds():
    thd = thd_db(measure(room(RATE, 1.2, 2), 5), FREQUENCIES)
    np.testing.assert_allclose(thd, THD_DB, atol=2)


def test_overlapped_speaker_has_its_own_orders():
    done = measure(PULSE, speakers=[lambda x: x, polynomial], schedule=(0, 1200))
    assert np.abs(gains(harmonic_responses(done, 2, 1), PULSE)[1] / SECOND + 1j).max() < 0.02
    clash = measure(PULSE, speakers=[polynomial] * 2, schedule=(0, 5500))
    with pytest.raises(InputError, match="another speaker's response"):
        harmonic_responses(clash, slot=1)


def test_other_excitations_are_refused():
    done = measure(PULSE, kind="linear")
    with pytest.raises(InputError, match="is linear"):
        harmonic_responses(done)
    with pytest.raises(InputError, match="is linear"):
        thd_db(done, FREQUENCIES)

"""A loop, driven block by block, against plain overlap-adding and counting."""

from types import SimpleNamespace

import numpy as np
import pytest

from hrir.audio.buffers import DROPOUTS, LoopBuffer

RATE = 1000  # So the ring holds 32,000 frames, and a fade takes 10.


def status(*names):
    return SimpleNamespace(**{name: name in names for name in DROPOUTS})


def play(loop, frames, channels=8):
    out = np.zeros((frames, channels), "f4")
    loop.advance(np.zeros((frames, 1), "f4"), out, None)
    return out


def added(signals, period, periods, frames):
    sound = np.zeros((frames + 1000, 8))
    for output, signal in signals.items():
        for at in range(0, periods * period, period):
            sound[at : at + len(signal), output - 1] += signal
    return sound[:frames]


@pytest.mark.parametrize("seed", range(40))
def test_a_loop_plays_the_sum_of_the_periods_begun_and_knows_its_peak(seed):
    random = np.random.default_rng(seed)
    period = int(random.integers(20, 150))
    outputs = random.permutation(8)[: random.integers(0, 9)] + 1
    signals = {int(n): random.uniform(-1, 1, random.integers(0, 300)) for n in outputs}
    loop = LoopBuffer(signals, [1], period, RATE)
    blocks = [play(loop, random.integers(1, 200)) for _ in range(random.integers(0, 8))]
    begun = len(range(0, sum(map(len, blocks)), period))
    loop.finishing = True
    played = np.vstack(blocks + [play(loop, random.integers(60, 200)) for _ in range(9)])
    np.testing.assert_allclose(played, added(signals, period, begun, len(played)), atol=2e-6)
    ever = np.abs([added(signals, period, n, 3000) for n in range(1, 17)]).max(axis=(0, 1))
    for output in signals:
        assert loop.peaks[output] == pytest.approx(ever[output - 1], abs=2e-6)
        assert np.abs(played[:, output - 1]).max() <= loop.peaks[output]


def test_a_fade_spans_blocks_and_ends_in_silence():
    loop = LoopBuffer({1: np.ones(7)}, [1], 7, RATE)
    play(loop, 5)
    loop.fading = True
    first = play(loop, 4)
    assert not loop.done.is_set()
    sound = np.r_[1, first[:, 0], play(loop, 30)[:, 0]]
    assert loop.done.is_set() and not sound[11:].any()
    assert np.all(np.diff(sound[:12]) < 0) and np.diff(sound).min() > -0.15


def record(loop, frames, raised=None):
    count = np.arange(loop.recorded, loop.recorded + frames, dtype="f4")
    loop.advance(np.c_[count, 0 * count, -count], None, raised)


def fetch(loop, start, frames):
    samples = np.full((2, frames), np.nan, "f4")
    return samples, loop.fetch(start, samples)


def test_flags_stay_with_their_frames_and_do_not_come_round_again():
    loop = LoopBuffer({}, [3, 1], 100, RATE)
    record(loop, 100)
    record(loop, 100, status("input_overflow"))
    loop.advance(None, np.zeros((64, 2), "f4"), status("output_underflow"))
    record(loop, 100)
    record(loop, 100)
    flags = [fetch(loop, start, 100)[1] for start in range(0, 400, 100)]
    assert flags == [set(), {"input_overflow"}, {"output_underflow"}, set()]
    for _ in range(33):
        record(loop, 999)
    samples, flags = fetch(loop, 31000, 2000)
    np.testing.assert_array_equal(samples, [[-1], [1]] * np.arange(31000, 33000))
    assert not flags


def test_an_overrun_is_flagged_zeros_and_the_count_stays_true():
    loop = LoopBuffer({}, [3, 1], 100, RATE)
    for _ in range(100):
        record(loop, 1000)
    samples, flags = fetch(loop, 0, 69000)
    count = np.arange(69000)
    np.testing.assert_array_equal(samples[1], count * (count >= 68000))
    assert flags == {"reader_overrun"} == fetch(loop, 67999, 1)[1]
    assert not fetch(loop, 68000, 32000)[1]

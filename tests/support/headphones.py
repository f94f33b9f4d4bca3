"""Published headphones, and how flat an equaliser leaves them, worked out with numpy alone."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

import hrir
from tests.support import needs

PUBLISHED = {"HD 600": "rostock_kemar_hd600.sofa", "K271": "rostock_kemar_k271.sofa"}
THIRDS_HZ = 1000 * 2 ** (np.arange(-10, 10) / 3)
EARS = hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0))


def published(name):
    return needs.shared(f"headphones/{PUBLISHED[name]}")


def taps(phones, rate_hz):
    """(2, taps) what `equalised` makes of an impulse."""
    click = hrir.ResponseSet(np.ones((1, 2, 1)), rate_hz, hrir.make_points([(0, 0, 1)]), EARS)
    return hrir.equalised(click, phones).to_array()[0]


def magnitudes(responses, rate_hz):
    """At every whole hertz."""
    return np.abs(np.fft.rfft(responses, round(rate_hz)))


def thirds_db(magnitude):
    """(..., 20) from 100 Hz to 8 kHz."""
    edges = np.round(THIRDS_HZ[:, None] * 2 ** np.array([-1 / 6, 1 / 6])).astype(int)
    return np.stack([10 * np.log10((magnitude[..., a:b] ** 2).mean(-1)) for a, b in edges], -1)


def unevenness_db(phones, equaliser, rate_hz):
    """(2, 20) the equalised mean of the seatings, less its mean over ears and bands."""
    mean = magnitudes(phones.to_array(), phones.sample_rate_hz).mean(axis=0)[:, :10_000]
    levels = thirds_db(mean * magnitudes(equaliser, rate_hz)[:, :10_000])
    return levels - levels.mean()


def left_out_db(phones):
    """(M, 2, 20) the same for each seating, with the equaliser of the others."""
    rate, rows = phones.sample_rate_hz, np.arange(len(phones))
    return np.array(
        [
            unevenness_db(phones.subset(rows == row), taps(phones.subset(rows != row), rate), rate)
            for row in rows
        ]
    )


def itd_changes_s(head_name, phones):
    """(2, K) how the equaliser moves a head's ITDs: in the file, and through the mean seating."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hrir.HrirWarning)
        head = hrir.load_set(needs.shared(head_name))
    head = head.subset(np.arange(0, len(head), len(head) // 40))
    done = hrir.equalised(head, phones).in_memory()
    worn = phones.at_rate(head.sample_rate_hz).to_array().mean(axis=0)
    heard = replace(done, responses=fftconvolve(done.responses, worn[None], axes=-1))
    return np.array([hrir.cues(each).itd_s - hrir.cues(head).itd_s for each in (done, heard)])

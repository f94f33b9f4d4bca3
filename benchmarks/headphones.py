"""Two published headphones through their equalisers, and what those do to the ITDs of heads."""

import numpy as np

import hrir
from tests.support import headphones

HEADS = ("heads/sonicom_1.sofa", "heads/thk_ku100_l2702.sofa")


def run():
    figures = {}
    for name in headphones.PUBLISHED:
        phones = hrir.load_set(headphones.published(name))
        rate = phones.sample_rate_hz
        mean = np.abs(headphones.unevenness_db(phones, headphones.taps(phones, rate), rate))
        bare = np.abs(headphones.unevenness_db(phones, np.ones((2, 1)), rate))
        left_out = np.abs(headphones.left_out_db(phones)).max(axis=(1, 2))
        itd_us = 1e6 * np.abs(np.hstack([headphones.itd_changes_s(h, phones) for h in HEADS]))
        figures |= {
            f"{name}: not equalised, worst third octave (dB)": bare.max(),
            f"{name}: mean, worst third octave (dB)": mean.max(),
            f"{name}: left out, worst third octave, median seating (dB)": np.median(left_out),
            f"{name}: left out, worst third octave, worst seating (dB)": left_out.max(),
            f"{name}: ITD change in the file, mean (µs)": itd_us[0].mean(),
            f"{name}: ITD change in the file, worst (µs)": itd_us[0].max(),
            f"{name}: ITD change at the ears, mean (µs)": itd_us[1].mean(),
            f"{name}: ITD change at the ears, worst (µs)": itd_us[1].max(),
        }
    return figures

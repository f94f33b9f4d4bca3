"""KEMAR in the virtual lab, through coloured loudspeakers and microphones, with a late echo."""

import numpy as np
from scipy import signal

from hrir.capture.session import measure
from hrir.simulation.lab import VirtualLab
from hrir.sofa.reading import read_sofa
from tests.support import campaigns, needs
from tests.support.jack_lab import kemar

RATE = 48000
SPEAKERS = [{"output": 1, "distance_m": 1.4}, {"output": 2, "elevation_deg": 30, "distance_m": 1.4}]
THIRDS_HZ = 1000 * 2 ** (np.arange(-7, 13) / 3)


def _bump(hz, gain, quality):
    b, a = signal.iirpeak(hz, quality, fs=RATE)
    return signal.tf2sos(a + (gain - 1) * b, a)


LOUDSPEAKERS = [
    np.vstack(
        [
            signal.butter(2, 90, "high", fs=RATE, output="sos"),
            _bump(2500, 2, 2),
            _bump(9000, 0.5, 3),
        ]
    ),
    np.vstack(
        [
            signal.butter(4, 120, "high", fs=RATE, output="sos"),
            _bump(700, 0.6, 1.5),
            _bump(12000, 1.8, 2),
        ]
    ),
]
MICROPHONES = [
    0.7 * _bump(8000, 1.6, 1) / [1, 1, 1, 0.7, 0.7, 0.7],
    signal.butter(1, 9000, fs=RATE, output="sos"),
]


class ColouredLab(VirtualLab):
    echo_s = 0.014

    def responses(self, speaker):
        sound = np.zeros((2, 9600))
        # The echo comes from elsewhere, so no division can take it out.
        for delay_s, part in (
            (0, super().responses(speaker)),
            (self.echo_s, 0.2 * self.head.responses((160, -30, 1.4))),
        ):
            sound[:, round(delay_s * RATE) :][:, : part.shape[1]] += part
        sound = signal.sosfilt(LOUDSPEAKERS[speaker], sound)
        return np.array([signal.sosfilt(*pair) for pair in zip(MICROPHONES, sound, strict=True)])


def measure_both(folder, azimuths, length_s=0.03):
    """Leaves head.h5 and free.h5."""
    common = {
        "speaker": SPEAKERS,
        "sweep": {"level_dbfs": -24},
        "response": {"length_s": length_s, "decay_s": 0.1},
    }
    plan = campaigns.plan(**common, grid={"azimuth_deg": azimuths})
    head = read_sofa(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))
    measure(plan, folder / "head.h5", lab=ColouredLab(plan, head))
    plan = campaigns.plan(**common, kind="reference", grid=None, axis=None)
    measure(plan, folder / "free.h5", lab=ColouredLab(plan))


def thirds_db(responses, rate=RATE):
    power = np.abs(np.fft.rfft(responses, rate)) ** 2
    edges = np.round([THIRDS_HZ / 2 ** (1 / 6), THIRDS_HZ * 2 ** (1 / 6)]).astype(int).T
    return 10 * np.log10(np.stack([power[..., a:b].mean(-1) for a, b in edges], -1))


def itd_us(pair, rate=RATE):
    """The peak of the cross-correlation below 1.5 kHz, on a fine grid."""
    spectra = np.fft.rfft(pair, 4096)
    cross = spectra[1] * spectra[0].conj() / (1 + (np.fft.rfftfreq(4096, 1 / rate) / 1500) ** 8)
    lag = np.fft.fftshift(np.fft.irfft(cross, 4096 * 64)).argmax() - 2048 * 64
    return lag / 64 / rate * 1e6


def distance_from_kemar(data):
    """The worst third octave in dB and the worst ITD in µs, against the published file."""
    head, responses = kemar(RATE), data.responses[:]
    true = np.array(
        [head(*direction) for direction in data.points[["azimuth_deg", "elevation_deg"]].tolist()]
    )
    itds = [itd_us(ours) - itd_us(theirs) for ours, theirs in zip(responses, true, strict=True)]
    return float(np.abs(thirds_db(responses) - thirds_db(true)).max()), float(np.abs(itds).max())

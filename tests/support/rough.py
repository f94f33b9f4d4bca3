"""Ordinary labs, a condition each, and a head measured in one from the template to the result."""

from dataclasses import replace
from functools import cache

import numpy as np
import soundfile
from scipy import fft, signal

from hrir.audio.interface import Recording
from hrir.capture.session import measure
from hrir.processing.pipeline import process
from hrir.processing.recipe import Recipe
from hrir.simulation.conditions import CONDITIONS, Conditions
from hrir.simulation.error import band_errors_db, itd_errors_s
from hrir.simulation.lab import VirtualLab
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from tests.support import campaigns, needs
from tests.support.truth import sample_at

RATE = 48000
ORDINARY = CONDITIONS["ordinary"]
KEMAR = "sofa/MIT_KEMAR_normal_pinna.sofa"
TEMPLATE = {"sweep": {"duration_s": 1.0}, "response": {"decay_s": "auto"}}
NO_CABLE = {"audio": {"loopback": None}, "simulation": {"drift_ppm": 0}}
ARC = {
    "audio": {"loopback": {"output": 9, "input": 3}},
    "speaker": [
        {"output": n, "elevation_deg": elevation, "distance_m": 1.2}
        for n, elevation in enumerate((-30, 0, 30, 60), 1)
    ],
    "sweep": {"duration_s": 0.5, "level_dbfs": -30, "overlap": True},
}


@cache
def room_noise():
    """(2, frames) of a real room, from before the sweep in Impulcifer's FC.wav, at an RMS of 1."""
    quiet = soundfile.read(needs.shared("sweeps/FC.wav"))[0].T[:, RATE // 4 : 2 * RATE]
    quiet = quiet - quiet.mean(axis=-1, keepdims=True)
    return quiet / quiet.std()


@cache
def living_room():
    """A real speaker in a living room: 0.6 s from just before its sound, at about -6 dB."""
    played = soundfile.read(next(needs.shared("sweeps").glob("sweep-*.wav")))[0]
    heard = soundfile.read(needs.shared("sweeps/room-FL,FR-left.wav"))[0][: 10 * RATE]
    size = 1 << 20
    sweep = fft.rfft(played, size)
    response = fft.irfft(fft.rfft(heard, size) * sweep.conj() / (np.abs(sweep) ** 2 + 1e-2))
    start = np.abs(response).argmax() - 48
    response = response[start : start + 28800] * signal.windows.tukey(57600, 0.3)[28800:]
    response[:24] *= np.linspace(0, 1, 24)
    return response / 2 / np.median(np.abs(fft.rfft(response[:256], 480))[5:100])


class Lab(VirtualLab):
    """Passes every recording through `spoil`. `calls` counts them, the preflight's too."""

    conditions = Conditions()
    calls = 0

    def play_record(self, signals, frames):
        self.calls += 1
        seed = self.plan.campaign.simulation.seed
        self.random = np.random.default_rng([seed, self.calls, len(self.plan.points)])
        samples = super().play_record(self.play(dict(signals)), frames).samples
        return Recording(np.asarray(self.spoil(samples), np.float32))

    def play(self, signals):
        return signals

    def spoil(self, samples):
        return samples

    def warped(self, samples, size, hz):
        """The samples as read `size` samples early and late, `hz` times a second."""
        n = np.arange(samples.shape[-1])
        return sample_at(
            samples, n + size * np.sin(2 * np.pi * (hz * n / RATE + self.random.random())), 24
        )


class Ordinary(Lab):
    conditions = ORDINARY


class Converters(Lab):
    conditions = Conditions(coupling_hz=20)

    def spoil(self, samples):
        samples = signal.sosfilt(signal.ellip(8, 0.05, 80, 21500, fs=RATE, output="sos"), samples)
        samples[-1] *= -1
        samples += 10**-3.5 * np.roll(samples, 1, axis=0)
        return np.round(samples * 32768) / 32768


class ThreeWay(Lab):
    conditions = Conditions(two_way=True, dsp_delay=True, bass_distortion=0.1)

    def loudspeaker(self, speaker, frequency_hz):
        low, middle = 1j * frequency_hz / 200, 1j * frequency_hz / 500
        heat = 10 ** (-0.2 / 20 * -np.expm1(-self.calls / 10))
        crossover = (middle**2 - 1.414 * middle + 1) / (middle**2 + 1.414 * middle + 1)
        small = low**2 / (low**2 + 1.414 * low + 1)
        return super().loudspeaker(speaker, frequency_hz) * small * crossover * heat


class Restless(Lab):
    """Rumble, hum, a motor's whine, wandering drift, moving air and warming."""

    conditions = Conditions(red_noise_db=-30, hum_db=-40)

    def ambience(self, random, frames):
        whine = 0.014 * np.sin(2 * np.pi * 3170 * np.arange(frames) / RATE)
        return super().ambience(random, frames) + whine

    def spoil(self, samples):
        samples = self.warped(samples, 2e-6 * RATE / (2 * np.pi * 0.2), 0.2)
        warmer = 1.4 / 343 * 0.0035 * RATE * -np.expm1(-self.calls / 15)
        samples[:2] = self.warped(samples[:2], 4e-6 * RATE, 0.7)
        samples[:2] = sample_at(samples[:2], np.arange(samples.shape[-1]) + warmer, 24)
        return samples


class Live(Lab):
    conditions = Conditions(floor=0.5, reverberation_s=0.3)


class RealSpeaker(Lab):
    """The real speaker and its living room, all heard from where the speaker stands."""

    def responses(self, speaker):
        return signal.fftconvolve(super().responses(speaker), living_room()[None], axes=-1)


class RealRoom(Lab):
    """The real speaker's first 3 ms come from ahead, and the rest from three other sides."""

    def responses(self, speaker):
        response, direct = living_room(), super().responses(speaker)
        late = np.clip((np.arange(len(response)) - 144) / 48, 0, 1)
        total = np.zeros((len(direct), len(response) + 2000))
        yaw = self.standing().get("listener_yaw", 0)
        turns = np.arange(len(response)) / 200
        parts = [(direct, 1 - late)] + [
            (
                self.head.responses((azimuth - yaw, elevation, 1.4)),
                late * (1 + np.cos(2 * np.pi * (turns + k / 3))) / 3,
            )
            for k, (azimuth, elevation) in enumerate([(10, -40), (100, 10), (230, 30)])
        ]
        for ears, share in parts:
            sound = signal.fftconvolve(ears, (response * share)[None], axes=-1)
            total[:, : sound.shape[1]] += sound
        return total


class RealNoise(Lab):
    conditions = Conditions(two_way=True)

    def ambience(self, random, frames):
        noise = room_noise()
        noise = np.hstack([noise, noise[:, ::-1]])
        at = random.integers(noise.shape[1]) + np.arange(frames)
        return super().ambience(random, frames) + 10 ** (-35 / 20) * noise.take(at, 1, mode="wrap")


class Ringing(Lab):
    conditions = Conditions(two_way=True)


class Delayed(Lab):
    conditions = Conditions(two_way=True, dsp_delay=True)


class Speech(Lab):
    conditions = Conditions(speech_db=-45)


class Rattle(Lab):
    """A loose part buzzes at -40 dB, each time a little differently, as the sweep passes 180 Hz."""

    def play(self, signals):
        if 1 in signals:
            ring = signal.lfilter(*signal.iirpeak(180, 12, fs=RATE), signals[1])
            level = np.abs(signals[1]).max()
            hits = np.maximum(np.abs(ring) / level - 0.3, 0) / 0.7
            buzz = signal.lfilter(
                *signal.butter(2, [800, 7000], "band", fs=RATE),
                hits * self.random.standard_normal(len(hits)),
            )
            signals[1] = signals[1] + 0.01 * level * buzz / max(np.abs(buzz).max() / 3, 1e-9)
        return signals


class Echo(Lab):
    """A faint echo from the side, 2.1 ms late."""

    delay_s, gain, direction, top_hz = 0.0021, 10**-1.5, (50, 0), None

    def responses(self, speaker):
        azimuth = self.direction[0] - self.standing().get("listener_yaw", 0)
        direct = super().responses(speaker)
        echo = self.gain * self.head.responses((azimuth, self.direction[1], 1.4))
        total = np.zeros((len(direct), max(direct.shape[1], 2400)))
        total[:, round(self.delay_s * RATE) :][:, : echo.shape[1]] = echo
        if self.top_hz:
            total = signal.lfilter(*signal.butter(2, self.top_hz, fs=RATE), total)
        total[:, : direct.shape[1]] += direct
        return total


class Foam(Echo):
    delay_s, gain, direction, top_hz = 0.003, 0.8 * 1.4 / 2.43, (0, -40), 400


class Resampler(Lab):
    def spoil(self, samples):
        return self.warped(samples, 30e-6 * RATE / (2 * np.pi * 0.5), 0.5)


class Underrun(Lab):
    """Once the table has left its first three stops, the latency is 256 samples longer."""

    stops = frozenset()

    def spoil(self, samples):
        self.stops |= {tuple(self.standing().values())}
        late = 256 * (len(self.stops) > 3)
        return np.hstack([samples[:, :late][:, ::-1], samples])[:, : samples.shape[1]]


class Jitter(Lab):
    def spoil(self, samples):
        late = 32 * self.random.integers(2)
        return np.hstack([samples[:, :late][:, ::-1], samples])[:, : samples.shape[1]]


class Everything(Resampler, Rattle, RealNoise):
    conditions = replace(ORDINARY, red_noise_db=None)


ROWS = {
    "converters": (Converters, {}),
    "three-way DSP speaker": (ThreeWay, {}),
    "rumble, hum and moving air": (Restless, {}),
    "live room": (Live, {}),
    "live room, no cable": (Live, NO_CABLE),
    "real speaker in a living room": (RealSpeaker, {}),
    "the living room from all sides": (RealRoom, {}),
    "real room noise": (RealNoise, {}),
    "arc": (Ringing, ARC),
    "arc with DSP delay": (Delayed, ARC),
    "distant speech": (Speech, {}),
    "rattle": (Rattle, {}),
    "faint echo": (Echo, {}),
    "floor under foam": (Foam, {}),
    "adaptive resampler": (Resampler, {}),
    "underrun, no cable": (Underrun, NO_CABLE),
    "changing latency, no cable": (Jitter, NO_CABLE),
    "ordinary": (Ordinary, {}),
    "ordinary, no cable": (Ordinary, NO_CABLE),
    "ordinary arc": (Ordinary, ARC),
    "all together": (Everything, {}),
}


def merged(*changes):
    """Several sets of changes for `campaigns.plan` as one; the later wins, key by key."""
    keys = {}
    for change in changes:
        for name, value in change.items():
            both = isinstance(value, dict) and isinstance(keys.get(name), dict)
            keys[name] = keys[name] | value if both else value
    return keys


def measure_both(folder, row, azimuths=(0, 90, 180, 300), seed=0, head=KEMAR, **changes):
    """Leaves head.h5 and free.h5, on the templates' settings. Gives the head's lab."""
    lab, own = ROWS[row]
    keys = merged(TEMPLATE, own, {"simulation": {"seed": seed}}, changes)
    plan = campaigns.plan(**keys | {"grid": {"azimuth_deg": list(azimuths)}})
    heads = lab(plan, read_sofa(needs.shared(head)))
    measure(plan, folder / "head.h5", lab=heads, force=True)
    free = {"kind": "reference", "grid": None, "axis": None}
    plan = campaigns.plan(**merged(keys, free, {"sweep": {"repeats": 4, "overlap": False}}))
    measure(plan, folder / "free.h5", lab=lab(plan), force=True)
    return heads


def first_day(folder, row, **options):
    """Measure and process a head. Gives its errors, and what was flagged or repeated."""
    lab = measure_both(folder, row, **options)
    process(folder / "head.h5", Recipe(reference=folder / "free.h5"))
    with Store(folder / "head.h5") as head, Store(folder / "free.h5") as free:
        data, takes = head.responses(), [head.takes, free.takes]
        return {
            "band_db": band_errors_db(data, lab.head).max(),
            "itd_us": 1e6 * itd_errors_s(data, lab.head).max(),
            "flagged": head.counts["flagged"] + free.counts["flagged"],
            "repeated": sum(len(each) for each in takes) - len(data) - free.counts["measured"],
            "facts": data.recipe["steps"]["reference"],
        }

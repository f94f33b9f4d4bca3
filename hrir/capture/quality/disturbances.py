"""Transient noises and dropouts in a take: their effect on the responses, against earlier takes."""

from collections import deque
from statistics import median_low

import numpy as np

from hrir.arrays import Floats, Mask, Table
from hrir.campaign.plan import Plan
from hrir.capture.quality.verdict import (
    BASELINE_TAKES,
    LONGER_BUFFER,
    Verdict,
    error_that_moves,
    input_name,
)
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.quality.band_noise import BandErrors, band_errors
from hrir.dsp.quality.dropouts import Break, find_break
from hrir.dsp.quality.transients import Burst, find_bursts
from hrir.dsp.sweeps.deconvolution import Deconvolved

CLEARLY = 10**1.3
"""The factor by which a power must exceed its usual value to count as a disturbance. Steady noise
does so in about one narrow band in a million."""
SLIGHT = 5e-4
"""The least ratio of error to response power in a band that is worth a retake. A smaller error
changes the band's level by under 0.2 dB."""
FAINT = 1e-5
"""The least power of a transient that is worth a retake, relative to the recorded excitation."""
LOUD = 10**-3.5
"""Above this relative power, a transient is worth a retake even with no earlier take to compare."""
IN_A_DECAY = 10**-4.5
"""The energy of a transient, relative to the recording's, above which it affects T30."""
BURST_S = 0.01
"""How long a sudden noise lasts at its peak power, at the least."""
SUSPECT_DB = 30
"""Added to the estimated error of a take with a click. The click may be lost samples, whose error
the estimate misses, so any attempt without one is preferred."""


class DisturbanceWatch:
    """Judges the takes of one run, in order."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._limits = plan, plan.campaign.quality
        self._noises: deque[Floats] = deque(maxlen=BASELINE_TAKES)
        self._bursts: deque[list[Burst]] = deque(maxlen=BASELINE_TAKES)
        self._clicks: deque[bool] = deque(maxlen=BASELINE_TAKES)
        self._last: tuple[BandErrors | None, list[Burst], bool] = None, [], False

    def verdicts(
        self,
        rows: Table,
        heard: Mask,
        responses: Floats,
        done: Deconvolved,
        samples: Floats,
        clock: SampleClock,
    ) -> list[Verdict]:
        """Give a verdict for each of a take's (slots,) rows.

        `heard` is (slots, R), true where a response stands above its noise. `samples` is the
        recording as it came.
        """
        if not self._limits.transients:
            return [_by_snr(row) for row in rows]
        arrival = round(
            rows["arrival_s"].max(initial=0, where=heard) * done.stimulus.sample_rate_hz
        )
        errors, bursts = band_errors(done, responses), find_bursts(done, arrival)
        broken = _worst_break(done, samples[: len(done.circle)], clock)
        self._last = errors, bursts, broken is not None

        harm, doubt = self._judge_bursts(bursts, done)
        if broken:
            where = self._where(broken.channel, broken.sample / done.stimulus.sample_rate_hz)
            if broken.lasting:
                found = f"dropout: the sound breaks off on {where} (quality.transients)"
                harm = f"{found}; {LONGER_BUFFER}"
            elif 2 * sum(self._clicks) <= len(self._clicks):
                doubt = f"transient: a click or a dropout on {where} (quality.transients)"
        verdicts = []
        for slot, row in enumerate(rows):
            own = self._judge_bands(errors, slot) if errors else _by_snr(row)
            error_db = own.error_db + SUSPECT_DB * (broken is not None)
            verdicts.append(Verdict(harm or own.harm, doubt or own.doubt, error_db))
        return verdicts

    def accept(self) -> None:
        """Add the last take to the baseline of usual noise, since it was usable."""
        errors, bursts, clicked = self._last
        if errors:
            self._noises.append(np.maximum(errors.noise.max(axis=0), errors.steady))
        self._bursts.append(bursts)
        self._clicks.append(clicked)

    def _where(self, channel: int, time_s: float) -> str:
        return f"{input_name(self._plan, channel)}, {time_s:.2f} s in"

    def _judge_bursts(self, bursts: list[Burst], done: Deconvolved) -> tuple[str | None, ...]:
        """The reasons to reject and to repeat a take for transients anywhere in its recording."""
        stimulus, doubt = done.stimulus, None
        energies = np.vecdot(done.pieces[0], done.pieces[0])
        sound = float(energies.max()) / len(stimulus.excitation.signal)
        # Count from the end, because the last detector is the only one that runs with any number of
        # speakers.
        for way, burst in enumerate(reversed(bursts), 1):
            found = f"transient: a sudden noise on {self._where(burst.channel, burst.time_s)}"
            if self._plan.campaign.in_room and burst.sudden:
                energy = burst.power * BURST_S * stimulus.sample_rate_hz / stimulus.repeats**2
                if energy > IN_A_DECAY * energies[burst.channel]:
                    return f"{found}, which the room's decay would hold (quality.transients)", None
            earlier = [each[-way].power for each in self._bursts if len(each) >= way]
            if _stands_out(burst, earlier, sound):
                doubt = f"{found} (quality.transients)"
        return None, doubt

    def _judge_bands(self, errors: BandErrors, slot: int) -> Verdict:
        """Judge the noise in each band. Steady noise is left to the limit min_snr_db."""
        noise, share = errors.noise[slot], errors.noise[slot] / errors.response[slot]
        usual = np.median(self._noises, axis=0) if self._noises else errors.steady
        error_db = float(10 * np.log10(share.max() + 1e-30))
        most_db = self._limits.max_error_db
        for harmful, calm, least in (
            (True, np.minimum(usual, errors.steady), 10 ** (error_that_moves(most_db) / 10)),
            (False, usual, SLIGHT),
        ):
            disturbed = share * (noise > CLEARLY * calm)
            channel, band = np.unravel_index(disturbed.argmax(), disturbed.shape)
            if disturbed.max() > least:
                found = (
                    f"transient: a noise on {input_name(self._plan, int(channel))} moves the "
                    f"response by about {20 * np.log10(1 + np.sqrt(disturbed.max())):.1f} dB at "
                    f"{errors.centres_hz[band]:.0f} Hz"
                )
                if harmful:
                    harm = f"{found}, and quality.max_error_db is {most_db:g}"
                    return Verdict(harm, None, error_db)
                return Verdict(None, f"{found} (quality.transients)", error_db)
        return Verdict(error_db=error_db)


def _by_snr(row: Table) -> Verdict:
    """A verdict from the SNR alone, with the error of white noise over 1,000 samples."""
    return Verdict(error_db=30 - float(row["snr_db"].min()))


def _stands_out(burst: Burst, earlier: list[float], sound: float) -> bool:
    """Whether a burst is clearly worse than those of earlier takes, given the sound's power."""
    if not burst.sudden or burst.power <= CLEARLY * burst.steady:
        return False
    if burst.power > LOUD * sound:
        return burst.power > CLEARLY * median_low(earlier or [0.0])
    # Soft noises, such as a voice, come and go, so a level that has occurred twice counts as usual.
    return bool(earlier) and burst.power > max(CLEARLY * sorted(earlier)[-2:][0], FAINT * sound)


def _worst_break(done: Deconvolved, samples: Floats, clock: SampleClock) -> Break | None:
    """The worst discontinuity during an excitation, timed from that excitation's start."""
    stimulus, found = done.stimulus, []
    count = stimulus.span(done.slots) - stimulus.decay
    for start in stimulus.starts(done.slots).tolist():
        first = max(int(clock.recorded(start)), 0)
        if broken := find_break(samples[:, first : first + count]):
            found.append(broken)
    return max(found, key=lambda broken: broken.lasting, default=None)

"""The limits by which a take is rejected or repeated. Each reason starts with the kind of fault."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

import numpy as np

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan
from hrir.capture.quality.disturbances import DisturbanceWatch
from hrir.capture.quality.latency import arrival_tolerance_s
from hrir.capture.quality.verdict import BASELINE_TAKES, Verdict, error_that_moves, input_name
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.quality.clipping import flat_topped
from hrir.dsp.sweeps.deconvolution import Deconvolved

CLIPPING = 0.99
"""A sample at this fraction of full scale or above may have been clipped."""
QUIETER = "lower its gain, or sweep.level_dbfs"
HEARD_DB = 20
"""The least peak-to-noise ratio at which a response counts as present. Noise alone has peaks about
13 dB above its RMS."""
NOISE_RISE_DB = 15
"""A take whose noise is this far above that of earlier takes is measured again."""
AMPLE_SNR_DB = 100
"""Above this SNR, a rise of the noise harms nothing."""
DRIFT_JUMP_PPM = 10
"""The largest plausible change of clock drift between takes. A crystal follows the temperature by a
few ppm an hour."""


def recording_fault(plan: Plan, recording: Recording) -> str | None:
    """The fault that the raw recording shows (a dropout or clipping), or None."""
    samples = recording.samples
    if recording.flags:
        return f"dropout: the driver reports {', '.join(recording.flags)}; raise audio.buffer_s"
    peaks = np.maximum(samples.max(axis=-1), -samples.min(axis=-1))
    if not np.isfinite(peaks).all():
        return "dropout: the recording holds samples that are not numbers"
    if peaks.max() >= CLIPPING:
        return f"clipping: input {plan.inputs[peaks.argmax()]} reaches full scale; {QUIETER}"
    if plan.stimulus.excitation.kind != "mls" and (
        flat := flat_topped(samples[: len(plan.microphones)])
    ):
        return f"clipping: input {plan.inputs[flat[0]]} is cut off below full scale; {QUIETER}"
    return None


class Inspector:
    """Judges responses by fixed limits, and against the run's earlier usable takes.

    `delays_s` is how much later than its flight time each speaker was heard in the preflight.
    """

    def __init__(self, plan: Plan, delays_s: Mapping[int, float]) -> None:
        self._plan, self._limits = plan, plan.campaign.quality
        self._disturbances = DisturbanceWatch(plan)
        self._delays: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=BASELINE_TAKES))
        for speaker, delay_s in delays_s.items():
            self._delays[speaker].append(delay_s)
        self._drifts: deque[tuple[float, float]] = deque(maxlen=BASELINE_TAKES)
        self._levels: deque[Floats] = deque(maxlen=BASELINE_TAKES)

    def verdicts(
        self, rows: Table, responses: Floats, done: Deconvolved, samples: Floats, clock: SampleClock
    ) -> list[Verdict]:
        """Give a verdict for each of a take's (slots,) rows, whose figures must be filled in."""
        drift = self._drift(rows[0], clock.wander_ppm)
        heard, verdicts = rows["snr_db"] >= HEARD_DB, []
        disturbances = self._disturbances.verdicts(rows, heard, responses, done, samples, clock)
        for row, found in zip(rows, disturbances, strict=True):
            harm = self._dead(row) or drift or found.harm or self.beyond_limits(row, found.error_db)
            verdicts.append(replace(found, harm=harm, doubt=found.doubt or self._noisier(row)))
        if usable := [row for row, each in zip(rows, verdicts, strict=True) if not each.harm]:
            self._disturbances.accept()
            self._levels.append(np.stack([usable[0]["noise_db"], usable[0]["snr_db"]]))
            if np.isfinite(usable[0]["drift_ppm"]):
                self._drifts.append((float(usable[0]["drift_ppm"]), clock.wander_ppm))
        return verdicts

    def beyond_limits(self, row: Table, error_db: float) -> str | None:
        """Why a row's SNR or arrival is not acceptable. `error_db` is as in `Verdict`."""
        flights_s = self._plan.flights_s(np.atleast_1d(row))[0]
        return self._dead(row) or self._low_snr(row, error_db) or self._arrival(row, flights_s)

    def _name(self, channel: int | np.integer) -> str:
        return input_name(self._plan, int(channel))

    def _dead(self, row: Table) -> str | None:
        deaf = row["snr_db"] < min(HEARD_DB, self._limits.min_snr_db)
        if deaf.all():
            return f"no signal: no microphone hears speaker {row['speaker']} above the noise"
        return f"dead channel: {self._name(deaf.argmax())} hears nothing" if deaf.any() else None

    def _drift(self, row: Table, wander_ppm: float) -> str | None:
        drift, most = float(row["drift_ppm"]), self._limits.max_drift_ppm
        if abs(drift) > most:
            return f"implausible drift: {drift:.0f} ppm, and quality.max_drift_ppm is {most:g}"
        usual = median([earlier for earlier, _ in self._drifts] or [drift])
        # A wandering clock has no one drift: each take sees another part of its swing.
        if wander_ppm or any(wandered for _, wandered in self._drifts):
            return None
        if abs(drift - usual) > DRIFT_JUMP_PPM + 6 * row["drift_uncertainty_ppm"]:
            return (
                f"implausible drift: {drift:.1f} ppm, after {usual:.1f} in earlier takes; "
                "if samples were lost, raise audio.buffer_s"
            )
        return None

    def _low_snr(self, row: Table, error_db: float) -> str | None:
        snr_db, least = row["snr_db"], self._limits.min_snr_db
        if snr_db.min() >= least:
            return None
        # Rumble lowers a shadowed ear's broadband SNR, yet may leave every band accurate. So the
        # default limit yields to the band errors, but a limit that the user set does not.
        strict = "min_snr_db" in self._limits.model_fields_set or self._plan.campaign.in_room
        if not strict and error_db < error_that_moves(self._limits.max_error_db):
            return None
        name = self._name(snr_db.argmin())
        return f"low SNR: {snr_db.min():.0f} dB on {name}, and quality.min_snr_db is {least:g}"

    def _noisier(self, row: Table) -> str | None:
        if not self._levels:
            return None
        snr_db = row["snr_db"]
        usual_noise, usual_snr = np.median(self._levels, axis=0)
        # Where distortion sets the floor, the noise rises with the signal, and that is no fault.
        rise = np.minimum(row["noise_db"] - usual_noise, usual_snr - snr_db + 5)
        rise[snr_db > AMPLE_SNR_DB] = 0
        if rise.max() <= NOISE_RISE_DB:
            return None
        return (
            f"low SNR: the noise on {self._name(rise.argmax())} rose by {rise.max():.0f} dB "
            "(quality.attempts)"
        )

    def _arrival(self, row: Table, flights_s: Floats) -> str | None:
        """Check the arrival time. Only the nearest microphone is sure to have a direct path."""
        campaign = self._plan.campaign
        tolerance_s = arrival_tolerance_s(campaign)
        delay_s = float(row["arrival_s"].min() - flights_s.min())
        usual = self._delays[int(row["speaker"])]
        typical_s = median(usual or [delay_s])
        stray_s = delay_s - typical_s
        if not campaign.in_room and abs(stray_s) <= tolerance_s:
            # The far ear's path is longer than a straight line, but not by much.
            stray_s = float((row["arrival_s"] - flights_s).max() - delay_s) / 2
        if abs(stray_s) > tolerance_s:
            heard, due = 1000 * row["arrival_s"], 1000 * (flights_s + typical_s)
            return (
                f"implausible arrival: from {heard.min():.2f} to {heard.max():.2f} ms, where "
                f"{due.min():.2f} to {due.max():.2f} ms is expected; "
                f"quality.arrival_tolerance_s is {tolerance_s:g}"
            )
        usual.append(delay_s)
        return None

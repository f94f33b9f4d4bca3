"""What makes a take bad. Each reason starts with the kind of fault."""

from collections import defaultdict, deque
from collections.abc import Mapping
from statistics import median

import numpy as np

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan
from hrir.capture.sides import SideWatch
from hrir.dsp.deconvolution import Deconvolved
from hrir.dsp.recognition import flat_topped
from hrir.dsp.transients import find_transient
from hrir.errors import warn

CLIPPING = 0.99
HEARD_DB = 20
"""Noise alone has peaks about 13 dB above its RMS."""
NOISE_RISE_DB = 15
AMPLE_SNR_DB = 100
DRIFT_JUMP_PPM = 10
"""A crystal's drift follows the temperature, by a few ppm an hour."""
MEMORY = 9
"""How many good takes say what is usual."""


def recording_fault(plan: Plan, recording: Recording) -> str | None:
    """What is wrong before any processing."""
    samples = recording.samples
    if recording.flags:
        return f"dropout: the driver reports {', '.join(recording.flags)}"
    peaks = np.maximum(samples.max(axis=-1), -samples.min(axis=-1))
    if not np.isfinite(peaks).all():
        return "dropout: the recording holds samples that are not numbers"
    if peaks.max() >= CLIPPING:
        return f"clipping: input {plan.inputs[peaks.argmax()]} reaches full scale"
    if plan.stimulus.excitation.kind != "mls" and (
        flat := flat_topped(samples[: len(plan.microphones)])
    ):
        return f"clipping: input {plan.inputs[flat[0]]} is cut off below full scale"
    return None


class Inspector:
    """Judges responses by fixed limits, and against the run's earlier good takes.

    `delays_s` is how much later than its flight time each speaker was heard in the preflight.
    """

    def __init__(self, plan: Plan, delays_s: Mapping[int, float]) -> None:
        self._plan, self._limits = plan, plan.campaign.quality
        self._sides = SideWatch(plan)
        self._delays: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=MEMORY))
        for speaker, delay_s in delays_s.items():
            self._delays[speaker].append(delay_s)
        self._drifts: deque[float] = deque(maxlen=MEMORY)
        self._levels: deque[Floats] = deque(maxlen=MEMORY)
        self._warned_of_delay = False

    def faults(self, rows: Table, responses: Floats, done: Deconvolved) -> list[str | None]:
        """A reason, or None, for each of a take's (slots,) rows, whose figures are filled in."""
        whole = self._drift(rows[0]) or self._transient(rows, done)
        faults = [
            self._dead(row) or whole or self._noise(row) or self._arrival(row, flights_s)
            for row, flights_s in zip(rows, self._plan.flights_s(rows), strict=True)
        ]
        for row, response, fault in zip(rows, responses, faults, strict=True):
            if fault is None:
                self._sides.see(row, response)
        if None in faults:
            row = rows[faults.index(None)]
            self._levels.append(np.stack([row["noise_db"], row["snr_db"]]))
            if np.isfinite(row["drift_ppm"]):
                self._drifts.append(float(row["drift_ppm"]))
        return faults

    def _name(self, channel: int | np.integer) -> str:
        return f"{self._plan.microphones[channel].name} (input {self._plan.inputs[channel]})"

    def _dead(self, row: Table) -> str | None:
        deaf = row["snr_db"] < min(HEARD_DB, self._limits.min_snr_db)
        if deaf.all():
            return f"no signal: no microphone hears speaker {row['speaker']} above the noise"
        return f"dead channel: {self._name(deaf.argmax())} hears nothing" if deaf.any() else None

    def _drift(self, row: Table) -> str | None:
        drift, most = float(row["drift_ppm"]), self._limits.max_drift_ppm
        if abs(drift) > most:
            return f"implausible drift: {drift:.0f} ppm, and the limit is {most:g}"
        usual = median(self._drifts or [drift])
        if abs(drift - usual) > DRIFT_JUMP_PPM + 6 * row["drift_uncertainty_ppm"]:
            return f"implausible drift: {drift:.1f} ppm, after {usual:.1f} in earlier takes"
        return None

    def _transient(self, rows: Table, done: Deconvolved) -> str | None:
        if not self._limits.transients:
            return None
        heard = rows["arrival_s"][rows["snr_db"] >= HEARD_DB]
        found = find_transient(done, round(heard.max(initial=0) * done.stimulus.sample_rate_hz))
        if found is None:
            return None
        return (
            f"transient: a sudden noise or a dropout on {self._name(found[0])}, {found[1]:.2f} s in"
        )

    def _noise(self, row: Table) -> str | None:
        snr_db, least = row["snr_db"], self._limits.min_snr_db
        if snr_db.min() < least:
            name = self._name(snr_db.argmin())
            return f"low SNR: {snr_db.min():.0f} dB on {name}, and the limit is {least:g}"
        if not self._levels:
            return None
        usual_noise, usual_snr = np.median(self._levels, axis=0)
        # Where distortion sets the floor, the noise rises with the signal, and that is no fault.
        rise = np.minimum(row["noise_db"] - usual_noise, usual_snr - snr_db + 5)
        rise[snr_db > AMPLE_SNR_DB] = 0
        if rise.max() > NOISE_RISE_DB:
            return f"low SNR: the noise on {self._name(rise.argmax())} rose by {rise.max():.0f} dB"
        return None

    def _arrival(self, row: Table, flights_s: Floats) -> str | None:
        """Only the nearest microphone is sure to be reached in a straight line."""
        campaign = self._plan.campaign
        tolerance_s = self._limits.arrival_tolerance_s or (0.005 if campaign.in_room else 0.001)
        delay_s, usual = (
            float(row["arrival_s"].min() - flights_s.min()),
            self._delays[int(row["speaker"])],
        )
        typical_s = median(usual or [delay_s])
        stray_s = delay_s - typical_s
        if not campaign.in_room and abs(stray_s) <= tolerance_s:
            # The far ear's path is longer than a straight line, but not by much.
            stray_s = float((row["arrival_s"] - flights_s).max() - delay_s) / 2
        if abs(stray_s) > tolerance_s:
            heard, due = 1000 * row["arrival_s"], 1000 * (flights_s + typical_s)
            return (
                f"implausible arrival: from {heard.min():.2f} to {heard.max():.2f} ms, where "
                f"{due.min():.2f} to {due.max():.2f} ms is expected"
            )
        usual.append(delay_s)
        if abs(delay_s) > 1.5 * tolerance_s and not self._warned_of_delay:
            self._warned_of_delay = True
            warn(
                f"Speaker {row['speaker']} is heard {1000 * delay_s:+.1f} ms off its flight time. "
                "Check its distance, unless it has a delay of its own."
            )
        return None

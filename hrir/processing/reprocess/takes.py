"""Deriving a file's responses again from its raw recordings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.clock.wander import STEADY
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.deconvolution import WORKERS
from hrir.errors import InputError, warn
from hrir.processing.recipe import Raw
from hrir.processing.reprocess.rotation import from_turn, on_other_azimuths
from hrir.processing.steps import Done
from hrir.sets.response_set import Derived
from hrir.store.reader import Store
from hrir.store.records import MEASURED
from hrir.store.turns import turns_of

BATCH_VALUES = 1 << 19


def rederive(store: Store, raw: Raw) -> Done:
    """Deconvolve the raw recordings again with `raw`'s settings and each take's stored clock."""
    header, data = store.header, store.responses(MEASURED)
    missing = InputError(
        f"{store.path} does not hold its raw recordings. Start from a set instead."
    )
    if header.stimulus is None:
        raise missing
    rate = header.stimulus.sample_rate_hz
    inverse = raw.inverse or header.settings["sweep"]["inverse"]
    compensation = raw.compensation or header.settings["audio"]["compensation"]
    chains = {
        run: Chain(header.stimulus_of(run) or header.stimulus, inverse, compensation)
        for run in np.unique(store.takes["run"]).tolist()
    }
    length = round(raw.length_s * rate) if raw.length_s else data.samples
    if length < data.samples:
        arrival = int(data.collect(lambda block: np.abs(block).argmax(axis=-1)).min())
        if length <= arrival:
            raise InputError(
                f"A length of {raw.length_s:g} s ends before the sound arrives, at "
                f"{arrival / rate:.4f} s. Ask for more."
            )
    rows = store.good_takes
    slots = np.bincount(store.takes["take"])[rows["take"]]
    drifts = np.nan_to_num([rows["drift_ppm"], rows["drift_uncertainty_ppm"]])
    clocks = np.column_stack([rows["latency_s"] * rate, *drifts])
    microphones = len(header.receivers)
    at_once = max(BATCH_VALUES // (microphones * header.stimulus.frames()), 1)

    def recorded(row: int, inputs: int = microphones) -> tuple[Floats, SampleClock]:
        samples = store.recording(int(rows["take"][row]), inputs)
        if samples is None:
            raise missing
        return samples, SampleClock(*clocks[row].tolist())

    def timed(row: int) -> tuple[Floats, SampleClock]:
        # The file stores a linear clock. Any wander is read from the recording's timing marks.
        if not rows["timing_residual"][row] > STEADY:
            return recorded(row)
        cabled = rows["time_zero"][row] == b"loopback"
        samples, clock = recorded(row, microphones + int(cabled))
        bent = chains[rows["run"][row]].followed(samples, clock, cabled, int(slots[row]))
        return samples[:microphones], bent

    turns = turns_of(header, rows)
    turned = np.isin(rows["take"], list(turns))
    if turns and inverse != "numerical":
        raise InputError(
            f"Continuous turns need the numerical inverse, not {inverse}. Leave it out."
        )

    @lru_cache(maxsize=2)
    def of_turn(take: int) -> Floats:
        """(slots, R, N) the responses of all rows of a continuous turn."""
        own = store.takes[store.takes["take"] == take]
        angles_deg = own["axes_wanted"][:, turns[take]["axis"]]
        return from_turn(store, take, turns[take], own["speaker"], angles_deg, length)[1]

    def derive(wanted: Ints) -> Floats:
        block = np.empty((len(wanted), microphones, length), np.float32)
        takes = rows["take"][wanted]

        def fill(batch: Ints) -> None:
            own = chains[rows["run"][batch[0]]]
            done = own.responses(map(timed, batch), length, int(slots[batch[0]]))
            for take, responses in zip(rows["take"][batch], done, strict=True):
                block[takes == take] = responses[rows["slot"][wanted[takes == take]]]

        for take in turns.keys() & takes.tolist():
            block[takes == take] = of_turn(take)[rows["slot"][wanted[takes == take]]]
        # Overlapped speakers share a take, which is deconvolved once.
        firsts = wanted[np.unique(takes, return_index=True)[1]]
        firsts = firsts[~turned[firsts]]
        shapes = np.column_stack([slots[firsts], rows["run"][firsts]])
        alike = [firsts[(shapes == shape).all(axis=1)] for shape in np.unique(shapes, axis=0)]
        batches = [part[at : at + at_once] for part in alike for at in range(0, len(part), at_once)]
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(fill, batches))
        return block

    def synthetic_from_s(row: int) -> float | None:
        empty, clock = recorded(row, inputs=0)  # Only its length is wanted.
        chain = chains[rows["run"][row]]
        return chain.synthetic_from_s(empty.shape[-1], clock, length, int(slots[row]))

    short_s = [
        each for each in map(synthetic_from_s, np.flatnonzero(~turned).tolist()) if each is not None
    ]
    synthetic_s = min(short_s, default=None)
    if short_s:
        warn(
            f"At {len(short_s)} of {len(rows)} positions the recording ends too early for "
            f"{length / rate:g} s. The responses hold synthetic noise, the earliest from about "
            f"{synthetic_s:.2f} s on."
        )
    facts = {"length_s": length / rate, "inverse": inverse, "compensation": compensation}
    facts["synthetic_from_s"] = synthetic_s
    data = replace(data, responses=Derived(derive, (len(data), microphones, length)))
    if raw.azimuth_step_deg:
        data = on_other_azimuths(store, data, raw.azimuth_step_deg)
    return data, facts

"""Deriving a file's responses again from its raw recordings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.chain import Chain
from hrir.dsp.clock import Clock
from hrir.dsp.deconvolution import WORKERS
from hrir.errors import InputError, warn
from hrir.processing.recipe import Raw
from hrir.processing.steps import Done
from hrir.store.reader import Store
from hrir.store.records import MEASURED
from hrir.store.sets import Derived


def rederive(store: Store, raw: Raw) -> Done:
    """The measured set through the same chain with other settings; each take keeps its clock."""
    header, data = store.header, store.responses(MEASURED)
    missing = InputError(
        f"{store.path} does not hold its raw recordings. Start from a set instead."
    )
    if header.stimulus is None:
        raise missing
    rate = header.stimulus.sample_rate_hz
    inverse = raw.inverse or header.settings["sweep"]["inverse"]
    chain = Chain(
        header.stimulus, inverse, raw.compensation or header.settings["audio"]["compensation"]
    )
    length = round(raw.length_s * rate) if raw.length_s else data.samples
    rows = store.takes[store.progress.good[store.progress.good >= 0]]
    slots = np.bincount(store.takes["take"])
    drifts = np.nan_to_num([rows["drift_ppm"], rows["drift_uncertainty_ppm"]])
    clocks = np.column_stack([rows["latency_s"] * rate, *drifts])
    microphones = len(header.receivers)

    def of_take(row: int) -> tuple[Floats, float | None]:
        take = rows[row]
        samples = store.recording(int(take["take"]))
        if samples is None:
            raise missing
        clock = Clock(*clocks[row].tolist())
        return chain.responses(samples[:microphones], clock, length, int(slots[take["take"]]))

    def derive(wanted: Ints) -> Floats:
        # Overlapped speakers share a take, which is deconvolved once.
        _, firsts, which = np.unique(rows["take"][wanted], return_index=True, return_inverse=True)
        block = np.empty((len(wanted), microphones, length), np.float32)
        with ThreadPoolExecutor(WORKERS) as pool:
            for number, (responses, _) in enumerate(pool.map(of_take, wanted[firsts].tolist())):
                here = np.flatnonzero(which == number)
                block[here] = responses[rows["slot"][wanted[here]]]
        return block

    synthetic_s = of_take(0)[1]
    if synthetic_s is not None:
        warn(
            f"The recordings end too early for {length / rate:g} s: from about "
            f"{synthetic_s:.2f} s on, the responses hold synthetic noise."
        )
    facts = {
        "length_s": length / rate,
        "inverse": chain.inverse,
        "compensation": chain.compensation,
        "synthetic_from_s": synthetic_s,
    }
    return replace(data, responses=Derived(derive, (len(data), microphones, length))), facts

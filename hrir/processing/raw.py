"""Deriving a file's responses again from its raw recordings."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.chain import Chain
from hrir.dsp.clock import Clock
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

    @lru_cache(maxsize=64)
    def of_take(number: int, *clock: float) -> tuple[Floats, float | None]:
        samples = store.recording(number)
        if samples is None:
            raise missing
        microphones = samples[: len(header.receivers)]
        done, synthetic_s = chain.to_length(microphones, Clock(*clock), length, int(slots[number]))
        return done.responses(length), synthetic_s

    def of_row(row: int) -> tuple[Floats, float | None]:
        take = rows[row]
        drift = np.nan_to_num([take["drift_ppm"], take["drift_uncertainty_ppm"]]).tolist()
        responses, synthetic_s = of_take(int(take["take"]), float(take["latency_s"]) * rate, *drift)
        return responses[take["slot"]], synthetic_s

    def derive(wanted: Ints) -> Floats:
        return np.stack([of_row(row)[0] for row in wanted.tolist()])

    synthetic_s = of_row(0)[1]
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
    return replace(
        data, responses=Derived(derive, (len(data), len(header.receivers), length))
    ), facts

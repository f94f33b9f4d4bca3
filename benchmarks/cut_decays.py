"""Room parameters of responses that are cut off, against those of the whole response."""

import itertools

import numpy as np

from hrir.exchange.loading import load_set
from tests.support import cut_decays, needs


def halls():
    cases = itertools.product((0.3, 0.6, 1, 2, 4), (-10, -5, 0, 5, 10))
    for seed, (time_s, drr_db) in enumerate(cases):
        yield cut_decays.hall(time_s, drr_db, seed, floor_db=-60 if seed % 2 else -np.inf)


def run():
    surrey = load_set(needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa")).responses[:]
    groups = {
        "decays of 0.3 to 4 s": (halls(), 20),
        "Surrey room A": ([(each, 16000) for each in surrey[::6, 0]], 20),
        "pyrato's room": ([cut_decays.shared_room("pyrato_rir")], 60),
        "living room": ([cut_decays.shared_room("living_room_1")], 60),
        "coupled rooms": ([cut_decays.shared_room("coupled")], 60),
    }
    figures = {}
    for label, (responses, cuts) in groups.items():
        errors = []
        for response, rate in responses:
            lengths_s = np.linspace(0.05**0.5, (len(response) / rate) ** 0.5, cuts + 1)[:-1] ** 2
            errors += cut_decays.errors(response, rate, lengths_s)[0].values()
        errors = np.concatenate(errors)
        figures[f"{label}: figures still given (%)"] = 100 * np.isfinite(errors).mean()
        figures[f"{label}: figures beyond their tolerance"] = np.count_nonzero(errors > 1)
        figures[f"{label}: worst error (% of the tolerance)"] = 100 * np.nanmax(errors)
    return figures

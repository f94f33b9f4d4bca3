"""Clean takes under hard conditions, counted for false alarms."""

import numpy as np

from hrir.capture.session import measure
from hrir.simulation.lab import VirtualLab
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from tests.support import campaigns, needs, rough

ROOM = {"kind": "brir", "sweep": {"level_dbfs": -26}, "response": {"length_s": 0.4}}
CONDITIONS = {
    "KEMAR": {"sweep": {"duration_s": 1.0}, "simulation": {"noise_dbfs": -100}},
    "KEMAR in noise, no cable": {"audio": {"loopback": None}, "simulation": {"noise_dbfs": -65}},
    "KEMAR, 5% distortion": {"simulation": {"distortion": 0.05}},
    "KEMAR, digital overdrive": {"sweep": {"duration_s": 0.6}},
    "KEMAR, pink noise": {"sweep": {"type": "pink"}, "simulation": {"distortion": 0.01}},
    "reverberant room, 2% distortion": ROOM | {"simulation": {"distortion": 0.02}},
    "reverberant room, cut short": ROOM | {"response": {"length_s": 0.15}},
}


def false_alarms(folder, condition, takes):
    """The reasons given for takes that were all clean."""
    azimuths = np.linspace(0, 360, takes, endpoint=False).round(2).tolist()
    plan = campaigns.plan(**CONDITIONS[condition], grid={"azimuth_deg": azimuths})
    lab = VirtualLab(plan, read_sofa(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")))
    if "overdrive" in condition:  # 4% of third harmonic, aliasing freely.
        play = lab.play_record
        lab.play_record = lambda signals, frames: play(
            {out: np.tanh(6 * x) / 6 if out == 1 else x for out, x in signals.items()}, frames
        )
    measure(plan, folder / "clean.h5", lab=lab, force=True)
    with Store(folder / "clean.h5") as store:
        return [reason.decode() for reason in store.takes["reason"] if reason]


def retakes(folder, row, positions, **how):
    """The takes, the reasons of those repeated and the flagged positions in a rough lab."""
    azimuths = np.linspace(0, 360, positions, endpoint=False).round(2).tolist()
    rough.measure_both(folder, row, azimuths, **how)
    takes, repeated, flagged = 0, [], 0
    for name in ("head.h5", "free.h5"):
        with Store(folder / name) as store:
            takes += len(set(store.takes["take"]))
            bad = store.takes[store.takes["status"] != b"good"]
            repeated += dict(zip(bad["take"], np.char.decode(bad["reason"]), strict=True)).values()
            flagged += store.counts["flagged"]
    return takes, repeated, flagged

"""The whole chain for one take: drift, deconvolution, quality and saving."""

import tempfile
from pathlib import Path

from benchmarks.processes import best_s
from hrir.capture.headers import header_for
from hrir.capture.preflight.short import Baseline
from hrir.capture.quality.take_analysis import Analyst
from hrir.dsp.sweeps.chain import Chain
from hrir.simulation.lab import VirtualLab
from hrir.store.journal import Journal
from tests.support import campaigns


def _one_take(microphones):
    """A 1 s sweep with 20 ms responses, as the virtual lab records it."""
    plan = campaigns.plan(
        kind="hrir" if microphones == 2 else "reference",
        audio={"loopback": {"output": 4, "input": 40}},
        sweep={"duration_s": 1.0},
        microphone=[{"input": n + 1} for n in range(microphones)],
        simulation={"drift_ppm": 35},
    )
    signals = {1: plan.stimulus.speaker_signal(), 4: plan.stimulus.loopback_signal()}
    return plan, VirtualLab(plan).play_record(signals, plan.stimulus.frames() + 2400)


def _share_of_a_take(microphones):
    plan, recording = _one_take(microphones)
    header, analyst = header_for(plan), Analyst(plan, Chain(plan.stimulus), Baseline(True, {}))
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as name:

        def whole():
            take = analyst.analyse(header.new_rows(plan.points[:1]), recording).take
            assert take.rows["status"][0] == b"good"
            Journal(Path(name)).write_take(take)

        return best_s(whole, 9) / (recording.samples.shape[1] / 48000)


def run():
    return {f"chain over take's duration, {n} microphones": _share_of_a_take(n) for n in (2, 32)}

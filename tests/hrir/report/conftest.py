import numpy as np
import pytest

from hrir.capture.session import measure
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.heads import SphereHead
from hrir.store import writer
from hrir.store.records import Header
from tests.support import campaigns, faults
from tests.support.decays import tones

EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


@pytest.fixture(scope="session")
def sphere():
    """Makes the set of a rigid sphere for (M, 3) sources."""
    head = SphereHead([ear.position_m for ear in EARS], 48000)

    def make(sources):
        responses = np.zeros((len(sources), 2, 512), np.float32)
        for row, source in enumerate(sources):
            heard = head.responses(source)[:, :512]
            responses[row, :, : heard.shape[1]] = heard
        return ResponseSet(responses, 48000, make_points(sources), EARS)

    return make


@pytest.fixture(scope="session")
def head(sphere):
    rings = [(az, el, 1.5) for el in (-30, 0, 30, 60) for az in range(0, 360, 15)]
    return sphere([*rings, (0, 90, 1.5)])


@pytest.fixture(scope="session")
def room():
    """Three seats whose sound decays in 0.4 s."""
    seats = [(0, 0, 0), (0, 1, 0), (1, 0, 0)]
    points = make_points([(0, 0, 3), (-18.435, 0, 3.1623), (0, 0, 2)], seats)
    responses = np.tile(tones(0.4, 16000), (3, 1, 1))
    return ResponseSet(responses, 16000, points, (Receiver("omni", (0, 0, 0)),), "room")


@pytest.fixture
def stored(tmp_path):
    def store(data, name="set.h5"):
        about = (data.receivers, data.points, data.title, data.metadata)
        writer.create(tmp_path / name, Header(data.kind, data.sample_rate_hz, *about), data)
        return tmp_path / name

    return store


@pytest.fixture
def campaign(tmp_path):
    """Measures the test campaign, with a fault in some takes, and gives the file."""

    def run(name="run.h5", fault=faults.clipping, takes=(), **changes):
        changes = {"sweep": {"duration_s": 0.3}} | changes  # So that no probe passes for a take.
        campaigns.write(tmp_path, **changes)
        plan = campaigns.plan(**changes)
        measure(plan, tmp_path / name, lab=faults.FaultyLab(plan, fault, takes))
        return tmp_path / name

    return run

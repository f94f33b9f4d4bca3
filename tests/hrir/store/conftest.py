import pytest

from hrir.capture.session import measure
from hrir.simulation.lab import VirtualLab
from hrir.store import writer
from tests.support import campaigns


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """Measures in the virtual lab. `killed` leaves the takes in the journal, as a crash does."""

    def run(name, azimuths=(0, 90), killed=False, **changes):
        changes = {"metadata": {"subject": "kemar"}, "grid": {"azimuth_deg": azimuths}} | changes
        plan, path = campaigns.plan(**changes), tmp_path / name
        path.parent.mkdir(exist_ok=True)
        with monkeypatch.context() as patch:
            if killed:
                patch.setattr(writer, "absorb_journal", lambda path: None)
            measure(plan, path, lab=VirtualLab(plan))
        return path

    return run

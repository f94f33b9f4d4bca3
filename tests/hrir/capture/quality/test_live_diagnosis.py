"""What is reported while the set still grows."""

import pytest

import hrir
from hrir.capture.events import Note
from tests.support import campaigns
from tests.support.fault_matrix import RING
from tests.support.turning import Anechoic

pytestmark = pytest.mark.slow


def test_a_speakers_delay_is_reported_only_after_the_run(tmp_path):
    plan, events = campaigns.plan(**RING), []
    summary = hrir.measure(plan, tmp_path / "a.h5", lab=Anechoic(plan), listener=events.append)
    assert "speaker delay" in [finding.kind for finding in summary.findings]
    assert not [each.text for each in events if isinstance(each, Note) and "is heard" in each.text]

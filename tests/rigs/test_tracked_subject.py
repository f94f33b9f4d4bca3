"""`hrir measure` as a process, with JACK, a pseudo-terminal and a tracker on a UDP socket."""

import pytest

from tests.support.jack_subject import Lapse, sit

pytestmark = pytest.mark.slow


def test_no_take_is_kept_of_a_head_that_looks_aside_or_twitches(tmp_path):
    lapses = Lapse(-10, 10, 1.5), Lapse(-20, 2, 0.15, into_sweep_s=0.2)
    sitting = sit(tmp_path, [0, 10, 20], 0.5, lapses)
    assert sitting.lapses == 2 and len(sitting.errors_db) == 3
    assert "turn right" in sitting.said and "the head moved by" in sitting.said
    assert max(sitting.errors_db) < -65

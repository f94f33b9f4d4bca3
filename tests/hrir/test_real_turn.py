"""Continuous rotation on the path that real hardware takes: PortAudio, pyserial and a process."""

import pytest

from tests.support.jack_turning import ku100_ring, measure_turn, turning_bench

pytestmark = pytest.mark.slow


def test_a_sector_is_measured_in_passing_through_hidden_latency(tmp_path):
    azimuths = range(20, 112, 2)
    with turning_bench(tmp_path, ku100_ring(order=40)) as rig:
        errors, reported = measure_turn(rig, azimuths)
        assert rig.table.truth("X") == 0
    assert sorted(errors) == list(azimuths)
    assert max(errors.values()) <= -40 and reported <= -40
    assert [rig.lab.peaks[output] for output in (2, 3)] == [0, 0]
    assert 0.12 < max(rig.lab.peaks.values()) <= 10 ** (-18 / 20)

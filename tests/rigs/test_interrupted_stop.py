"""A stop that is itself interrupted, and what the next run then knows."""

import pytest

from rigs.links import EmulatedLink
from rigs.protocols import Context, VirtualClock
from rigs.registry import find_driver

TEXT = {"move": "GO {position}", "query": "POS?", "reply": "POS {position}", "stop": "STOP"}
KEYS = {
    "marlin": {"port": "bench"},
    "lt360": {"port": "bench"},
    "outline": {"host": "127.0.0.1"},
    "text": {"port": "bench"} | TEXT,
}


class Interrupting(EmulatedLink):
    """Raises in place of one read or write, once `left` of them have gone by."""

    left = -1

    def _require_open(self):
        self.left -= 1
        if self.left == -1:
            raise KeyboardInterrupt


@pytest.mark.parametrize("after", range(6))
@pytest.mark.parametrize("name", KEYS)
def test_second_stop_finishes_the_first(name, after):
    driver, clock = find_driver(name), VirtualClock()
    settings = driver.settings(**KEYS[name])
    board = driver.emulate(settings, Context(("X",), clock), {"X": 10})
    link = Interrupting(board, clock)
    rig = driver.open(settings, Context(("X",), clock, link))
    rig.start_move({"X": 170})
    clock.sleep(5.7)
    link.left = after
    with pytest.raises(KeyboardInterrupt):
        rig.stop()
    rig.stop()
    clock.sleep(60)
    assert 50 < board.truth("X") < 65
    rig = driver.open(settings, Context(("X",), clock, EmulatedLink(board, clock)))
    assert rig.position()["X"] == pytest.approx(board.truth("X"), abs=0.01)

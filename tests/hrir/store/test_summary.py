import re
from pathlib import Path

ROOM = """
kind = "room"
microphone = [{ input = 1 }]
speaker = [{ output = 1, position_m = [2, 1, 0] }]
axis = [{ controller = "hand", moves = "listener_x", limits = [0, 1] }]
controller.hand.driver = "manual"
grid.x_m = [0, 0.5]
sweep.duration_s = 0.2
response.length_s = 0.15
simulation.reverberation_s = 0.1
"""


def test_a_room_is_described_by_its_poses(hrir):
    Path("room.toml").write_text(ROOM, "utf-8")
    hrir("measure", "room.toml", "-o", "room.h5", "--simulate")
    text = hrir("info", "room.h5").out
    assert re.search(r"Listener x: +0.00 to 0.50 m", text)
    assert re.search(r"Speakers: +1\n", text)
    assert "Azimuth" not in text

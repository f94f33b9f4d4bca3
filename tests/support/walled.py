"""A small room campaign with a ``[room]`` table."""

from tests.support import campaigns

CORNERS_M = [[-1.0, -1.5, -1.2], [4.2, 2.4, 1.6]]
VOLUME_M3 = 5.2 * 3.9 * 2.8
SPEAKERS_M = [[3.5, 0.5, 0.3], [2.5, -1.0, 0.9]]
ARRAY_M = [[0.1, 0, 0], [0, 0.1, 0.05]]
AXIS = {"controller": "table", "settle_s": 0.02, "speed_per_s": 100}
TABLES = {
    "kind": "room",
    "room": {"corners_m": CORNERS_M},
    "audio": {"sample_rate": 16000},
    "response": {"length_s": 0.2},
    "microphone": [
        {"name": name, "input": number, "position_m": place}
        for number, (name, place) in enumerate(zip(("front", "left"), ARRAY_M, strict=True), 1)
    ],
    "speaker": [{"output": n, "position_m": place} for n, place in enumerate(SPEAKERS_M, 1)],
    "axis": [
        AXIS | {"channel": "X", "moves": "listener_x", "limits": [-5, 5]},
        AXIS | {"channel": "Y", "moves": "listener_yaw", "limits": [-180, 180]},
    ],
    "grid": {"azimuth_deg": None, "x_m": [0, 1]},
    "simulation": {"reverberation_s": 0.15},
}


def _tables(changes):
    grid = TABLES["grid"] | changes.get("grid", {})
    return TABLES | changes | {"grid": grid}


def plan(**changes):
    return campaigns.plan(**_tables(changes))


def write(folder, **changes):
    return campaigns.write(folder, **_tables(changes))

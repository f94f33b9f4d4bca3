"""Small campaigns for tests, written as real TOML."""

import copy
import json

from hrir.campaign.loading import parse_campaign
from hrir.campaign.plan import make_plan

TABLE = {"controller": "table", "channel": "X", "moves": "listener_yaw", "limits": [-180, 180]}
BASE = {
    "title": "Test head",
    "audio": {"device": "lab", "sample_rate": 48000, "loopback": {"output": 4, "input": 3}},
    "sweep": {"duration_s": 0.25, "level_dbfs": -18},
    "response": {"length_s": 0.02},
    "microphone": [{"name": "left", "input": 1}, {"name": "right", "input": 2}],
    "speaker": [{"output": 1, "distance_m": 1.4}],
    "controller": {"table": {"driver": "grbl", "port": "no-such-port"}},
    "axis": [TABLE | {"settle_s": 0.02, "speed_per_s": 400}],
    "grid": {"azimuth_deg": [0, 90, 180, 270]},
}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {_toml(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def text(**changes):
    """The base campaign. A dict changes keys of a table, None removes one, a list replaces."""
    tables = copy.deepcopy(BASE)
    for key, value in changes.items():
        both = isinstance(value, dict) and key in tables
        tables[key] = tables[key] | value if both else value
    return "".join(f"{k} = {_toml(v)}\n" for k, v in tables.items() if v is not None)


def plan(**changes):
    return make_plan(parse_campaign(text(**changes)))


def write(folder, **changes):
    path = folder / "campaign.toml"
    path.write_text(text(**changes), "utf-8")
    return path

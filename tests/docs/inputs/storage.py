"""A small measured head."""

from pathlib import Path

from hrir.campaign.loading import parse_campaign
from hrir.campaign.plan import make_plan
from hrir.capture.session import measure
from hrir.simulation.lab import VirtualLab

RIG = """
microphone = [{ input = 1 }, { input = 2 }]
axis = [{ controller = "table", moves = "listener_yaw", limits = [-180, 180] }]
controller.table = { driver = "grbl", port = "COM3" }
audio.loopback = { output = 3, input = 3 }
sweep.duration_s = 0.1
"""
HEAD = """
speaker = [{ output = 1, distance_m = 1.4 }]
grid.azimuth_deg = { start = 0, stop = 330, step = 30 }
"""


def rehearse(name, keys):
    if not Path(name).exists():
        plan = make_plan(parse_campaign(RIG + keys))
        measure(plan, Path(name), lab=VirtualLab(plan))


def before(text):
    rehearse("head.h5", HEAD)

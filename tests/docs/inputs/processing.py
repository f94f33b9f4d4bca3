"""A head measured twice, its reference, and a room."""

from tests.docs.inputs.storage import HEAD, rehearse

REFERENCE = """
kind = "reference"
speaker = [{ output = 1, distance_m = 1.4 }]
"""
ROOM = """
kind = "room"
speaker = [{ output = 1, position_m = [2, 1, 0] }]
response.length_s = 0.3
simulation.reverberation_s = 0.2
"""


def before(text):
    rehearse("head.h5", HEAD)
    rehearse("again.h5", HEAD + "simulation.seed = 1")
    rehearse("reference.h5", REFERENCE)
    rehearse("room.h5", ROOM)

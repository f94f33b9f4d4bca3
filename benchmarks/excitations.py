"""The excitations side by side, through a loudspeaker that distorts."""

from tests.support.excitations import KINDS, error_with

CONDITIONS = {
    "1% distortion": (0.01, 0),
    "noise at -60 dBFS": (0, 1e-3),
}


def run():
    return {
        f"{kind}, {name}: error (dB)": error_with(kind, *condition)
        for kind in KINDS
        for name, condition in CONDITIONS.items()
    }

"""The speeds that a device can hold, for `rigs.protocols.Paced`."""

import math

from rigs.protocols import RigSetupError


def settable(
    speed: float, *, slowest: float = 0.0, fastest: float = math.inf, step: float = 0.0
) -> float:
    """The nearest speed in the range that is no faster, or else the slowest. Units a second.

    With `step`, it is a whole multiple of that, and at least one. The result maps to itself.
    """
    if not 0 < speed < math.inf:
        raise RigSetupError(f"{speed:g} is no speed for a turn. Give a finite one above 0.")
    speed = min(speed, fastest)
    if not step:
        return max(speed, slowest)
    slack = 1e-6  # of a step: rounding must not cost a whole one
    return step * max(math.floor(speed / step + slack), math.ceil(slowest / step - slack), 1)

"""The speeds that a device can hold, for `rigs.protocols.Paced`."""

import math

from rigs.protocols import RigSetupError


def settable(
    speed: float, *, slowest: float = 0.0, fastest: float = math.inf, step: float = 0.0
) -> float:
    """The fastest speed in the range that does not exceed `speed`, or else the slowest.

    Speeds are in machine units a second. With `step`, the result is a whole multiple of that, and
    at least one step. Passing the result in again gives the same result.
    """
    if not 0 < speed < math.inf:
        raise RigSetupError(f"A turn cannot have the speed {speed:g}. Give a finite one above 0.")
    speed = min(speed, fastest)
    if not step:
        return max(speed, slowest)
    slack = 1e-6  # in steps, so that a rounding error does not lose a whole step
    return step * max(math.floor(speed / step + slack), math.ceil(slowest / step - slack), 1)

"""Where a source is at each moment, as the listener sees it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, require_within
from hrir.geometry.frames import to_spherical

FARTHEST_M = 1e4


class Source(Protocol):
    def at(self, times_s: Floats) -> Floats:
        """(K, 3) azimuth and elevation in degrees, and distance in metres or NaN for any."""


@dataclass(frozen=True)
class Position:
    """A source at rest, as the listener sees it.

    Parameters
    ----------
    azimuth_deg : float
        Anticlockwise from the front: 90 is to the left.
    elevation_deg : float
        From -90 below to 90 above.
    distance_m : float, optional
        From 0.01 to 10,000. By default the source is on the set's outermost sphere.

    Raises
    ------
    InputError
        A value is out of range.
    """

    azimuth_deg: float = 0
    elevation_deg: float = 0
    distance_m: float | None = None

    def __post_init__(self) -> None:
        require_within("The azimuth", self.azimuth_deg, -3600, 3600, "degrees")
        require_within("The elevation", self.elevation_deg, -90, 90, "degrees")
        if self.distance_m is not None:
            require_within("The distance", self.distance_m, 0.01, FARTHEST_M, "m")

    def at(self, times_s: Floats) -> Floats:
        place = self.azimuth_deg, self.elevation_deg, self.distance_m or np.nan
        return np.tile(np.array(place, float), (len(times_s), 1))


@dataclass(frozen=True)
class Orbit:
    """A source that circles the listener at a steady speed, elevation and distance.

    Parameters
    ----------
    period_s : float
        Seconds for one turn, 0.25 or more. It goes left first, or right if this is negative.
    start : Position
        Where it is at time 0; straight ahead by default.

    Raises
    ------
    InputError
        The period is out of range.
    """

    period_s: float
    start: Position = Position()

    def __post_init__(self) -> None:
        require_within("The orbit's period, without its sign,", abs(self.period_s), 0.25, 1e6, "s")

    def at(self, times_s: Floats) -> Floats:
        positions = self.start.at(times_s)
        positions[:, 0] += 360 * times_s / self.period_s
        return positions


@dataclass(frozen=True, eq=False)
class Track:
    """A source that moves evenly between timed positions, and rests before and after them.

    Parameters
    ----------
    times_s : array_like
        (K,) seconds, in order. A time that is given twice makes a jump.
    positions : array_like
        (K, 3) azimuth and elevation in degrees, and distance in metres or NaN throughout.
        Azimuths are not wrapped: from 350 to 370 passes the front.
    cartesian : bool
        The positions are x (front), y (left) and z (up) in metres instead.

    Raises
    ------
    InputError
        The shapes do not match, time goes back, or a position is out of range.
    """

    times_s: Floats
    positions: Floats
    cartesian: bool = False

    def __post_init__(self) -> None:
        times_s, positions = np.asarray(self.times_s, float), np.asarray(self.positions, float)
        if times_s.ndim != 1 or not len(times_s) or positions.shape != (len(times_s), 3):
            raise InputError(
                f"A track has times of shape {times_s.shape} and positions of {positions.shape}. "
                "Give (K,) and (K, 3)."
            )
        if len(back := np.flatnonzero(~(np.diff(times_s) >= 0))):
            raise InputError(
                f"The track goes back from {times_s[back[0]]:g} s to {times_s[back[0] + 1]:g} s. "
                "Put its rows in the order of time."
            )
        spherical = to_spherical(positions) if self.cartesian else positions
        for extreme in (np.min, np.max):
            azimuth, elevation, distance = extreme(spherical, axis=0)
            require_within("An azimuth of the track", azimuth, -1e9, 1e9, "degrees")
            require_within("An elevation of the track", elevation, -90, 90, "degrees")
            if not np.isnan(spherical[:, 2]).all():
                require_within("A distance of the track", distance, 0.01, FARTHEST_M, "m")
        object.__setattr__(self, "times_s", times_s)
        object.__setattr__(self, "positions", np.asfortranarray(positions))

    def at(self, times_s: Floats) -> Floats:
        found = np.column_stack([np.interp(times_s, self.times_s, x) for x in self.positions.T])
        return to_spherical(found) if self.cartesian else found

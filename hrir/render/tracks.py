"""Reading a table of timed positions."""

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.files import PathLike
from hrir.geometry.frames import LISTENER, SOURCE, wrap
from hrir.render.paths import Track
from hrir.text.positions import AMBIGUOUS, COLUMNS, warn_of_radians
from hrir.text.tables import SECONDS, Column, read_table

_TIME = Column(("time", "t", "zeit", "timestamp"), SECONDS)


def read_track(path: PathLike) -> Track:
    """Read a moving source from a table of timed positions.

    Parameters
    ----------
    path : path
        A text table with the columns time and azimuth, and optionally elevation and distance; or
        time, x, y and optionally z. Units are seconds, degrees and metres unless a heading says
        otherwise. The azimuth turns the shorter way, unless two rows are a whole turn or
        more apart.

    Returns
    -------
    Track

    Raises
    ------
    InputError
        The file cannot be read, has other columns, or holds no valid `Track`.
    """
    known = {"time_s": _TIME} | {name: COLUMNS[name] for name in SOURCE + LISTENER}
    table = read_table(path, known, ["time_s"], ambiguous=AMBIGUOUS)
    warn_of_radians(str(path), table)
    times_s = table.pop("time_s")
    cartesian = not table.keys().isdisjoint(LISTENER)
    needed = {"x_m", "y_m"} if cartesian else {"azimuth_deg"}
    if not needed <= table.keys() <= set(LISTENER if cartesian else SOURCE):
        raise InputError(
            f"{path} has the columns {', '.join(['time_s', *table])}. Give the time with azimuth, "
            "elevation and distance, or with x, y and z."
        )
    if not cartesian:
        table["azimuth_deg"] = _unwrapped(table["azimuth_deg"], times_s, path)
    positions = [
        table.get(name, np.full(len(times_s), np.nan if name == "distance_m" else 0))
        for name in (LISTENER if cartesian else SOURCE)
    ]
    try:
        return Track(times_s, np.column_stack(positions), cartesian)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _unwrapped(azimuths_deg: Floats, times_s: Floats, path: PathLike) -> Floats:
    steps = np.diff(azimuths_deg)
    wrapped = (np.abs(steps) > 180) & (np.abs(steps) < 360)
    if len(doubts := np.flatnonzero(wrapped & (np.abs(steps) < 315))):
        first, second = azimuths_deg[doubts[0] :][:2]
        warn(
            f"In {path} the source takes the shorter way from {first:g}° to {second:g}°, at "
            f"{times_s[doubts[0]]:g} s. For the longer way, add a row between them."
        )
    turns = np.cumsum(np.where(wrapped, wrap(steps) - steps, 0))
    return np.asarray(azimuths_deg + np.append(0, turns))

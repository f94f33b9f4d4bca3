"""How two sets differ at the positions they share: a measure of repeatability."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hrir.analysis import lap
from hrir.analysis.metrics import cues
from hrir.arrays import Floats, Ints
from hrir.dsp.bands import band_means, power_spectrum
from hrir.dsp.samples import audible
from hrir.errors import InputError, require_within, warn
from hrir.geometry.frames import LISTENER, ORIENTATION, columns, describe, unit_vectors
from hrir.geometry.tolerances import ALIKE_DEG, ALIKE_M
from hrir.sets.response_set import ResponseSet

_THIRDS_HZ = np.outer([1, 10, 100], [100, 125, 160, 200, 250, 315, 400, 500, 630, 800]).ravel()[:23]
_EDGES_HZ = 100 * 10 ** ((np.arange(len(_THIRDS_HZ) + 1) - 0.5) / 10)


@dataclass(frozen=True, eq=False)
class Comparison:
    """How set B differs from set A. Means and worst cases are of absolute differences."""

    common: int
    """How many positions were compared."""
    level_db: float
    """B minus A, as the median over positions, receivers and bands, which outliers do not move."""
    bands_hz: Floats
    """(B,) third octaves from 100 Hz to 16 kHz, as far as both rates hold them."""
    mean_db: Floats
    """(B,) over positions and receivers, with `level_db` taken out."""
    worst_db: Floats
    worst_at: tuple[str, ...]
    """(B,) the position and receiver of `worst_db`, in words."""
    itd_mean_s: float | None = None
    """None without two ears."""
    itd_worst_s: float | None = None
    itd_worst_at: str | None = None
    lsd_db: float | None = None
    """The LAP challenge's log-spectral distance, with the level left in. None unless two heads."""
    lap_itd_s: float | None = None
    lap_ild_db: float | None = None


def compare(a: ResponseSet, b: ResponseSet) -> Comparison:
    """Compare two sets' third-octave levels and ITDs at the positions that they share.

    Positions pair up within 0.1° and 5 mm, in any order. Each response counts whole and at its
    own rate, so a window's effect shows as a difference.

    Parameters
    ----------
    a, b : ResponseSet
        With the same number of receivers. Rates and lengths may differ.

    Returns
    -------
    Comparison
        `level_db` is b's overall level minus a's. With that taken out, `mean_db` and `worst_db`
        are (B,) absolute differences at `bands_hz`. `itd_mean_s` and `itd_worst_s` are in
        seconds, or None without two ears. Two heads in the free field also get the LAP
        challenge's `lsd_db`, `lap_itd_s` and `lap_ild_db`.

    Raises
    ------
    InputError
        The numbers of receivers differ, or the sets share no position that holds sound.
    """
    if len(a.receivers) != len(b.receivers):
        raise InputError(
            f"The sets have {len(a.receivers)} and {len(b.receivers)} receivers. "
            "Compare sets from the same microphones."
        )
    rate_hz = min(a.sample_rate_hz, b.sample_rate_hz)
    require_within("The sample rate", rate_hz, 1000, 1e7, "Hz")
    rows_a, rows_b = _common_rows(a, b)
    a, b = a.subset(rows_a), b.subset(rows_b)
    edges_hz = _EDGES_HZ[: np.searchsorted(_EDGES_HZ, 0.45 * rate_hz)]
    difference = _levels_db(b, edges_hz) - _levels_db(a, edges_hz)
    good = np.asarray(np.isfinite(difference).all(axis=(1, 2)))
    if not good.any():
        raise InputError("Every common position is silent or not a number. Choose other sets.")
    if not good.all():
        warn(
            f"Left out as silent or not a number: {np.sum(~good)} of {len(good)} common "
            f"positions, the first at {describe(a.points[~good][0], a.kind)}."
        )
        a, b, difference = a.subset(good), b.subset(good), difference[good]
    level_db = float(np.median(difference))
    spread = np.abs(difference - level_db).reshape(-1, difference.shape[-1])
    worst = (divmod(int(at), len(a.receivers)) for at in spread.argmax(axis=0))
    found = Comparison(
        common=len(a),
        level_db=level_db,
        bands_hz=_THIRDS_HZ[: len(edges_hz) - 1].astype(float),
        mean_db=spread.mean(axis=0),
        worst_db=spread.max(axis=0),
        worst_at=tuple(f"{describe(a.points[m], a.kind)}, {a.receivers[r].name}" for m, r in worst),
    )
    if (itd_a := cues(a).itd_s) is None or (itd_b := cues(b).itd_s) is None:
        return found
    if a.traits.by_direction and b.traits.by_direction:
        lsd_db, itd_s, ild_db = lap.distances(a, b)
        found = replace(found, lsd_db=lsd_db, lap_itd_s=itd_s, lap_ild_db=ild_db)
    apart_s = np.abs(itd_b - itd_a)
    return replace(
        found,
        itd_mean_s=float(apart_s.mean()),
        itd_worst_s=float(apart_s.max()),
        itd_worst_at=describe(a.points[apart_s.argmax()], a.kind),
    )


def _common_rows(a: ResponseSet, b: ResponseSet) -> tuple[Ints, Ints]:
    """Pairs of rows, each row used once; repeats of a position pair up in their order."""
    from scipy.spatial import KDTree

    def places(data: ResponseSet) -> Floats:
        points = data.points
        directions, lengths = [unit_vectors(points)], [points["distance_m"]]
        if not (a.traits.by_direction or b.traits.by_direction):  # In a room, the pose counts too.
            angles = np.radians(columns(points, ORIENTATION))
            directions += [np.cos(angles), np.sin(angles)]
            lengths.append(columns(points, LISTENER))
        in_angles = np.hstack(directions) / np.radians(ALIKE_DEG)
        return np.hstack([in_angles, np.column_stack(lengths) / ALIKE_M])

    pairs: dict[int, int] = {}
    here, there = places(a), places(b)
    for row, near in enumerate(KDTree(there).query_ball_point(here, 1, return_sorted=True)):
        if free := [each for each in near if each not in pairs]:
            pairs[free[np.linalg.norm(there[free] - here[row], axis=1).argmin()]] = row
    if not pairs:
        first, second = (describe(data.points[0], "hrir") for data in (a, b))
        raise InputError(
            f"The sets have no position in common within {ALIKE_DEG}° and {ALIKE_M * 1000:g} mm: "
            f"one starts at {first}, the other at {second}. Compare sets with the same grid, "
            "distance and place in the room."
        )
    return np.array(list(pairs.values())), np.array(list(pairs))


def _levels_db(data: ResponseSet, edges_hz: Floats) -> Floats:
    """(M, R, B) the mean power gain between the edges; NaN for a response that is not audible."""
    size = fft.next_fast_len(max(2 * data.samples, round(data.sample_rate_hz / 5)), real=True)
    edges = edges_hz * size / data.sample_rate_hz

    def levels(responses: Floats) -> Floats:
        if not audible(responses).all():
            return np.full((len(responses), len(edges) - 1), np.nan)
        power = band_means(power_spectrum(responses.astype(float), size), edges)
        return np.asarray(10 * np.log10(power + 1e-300))

    return data.collect(lambda block: np.stack([levels(row) for row in block]))

"""Two speakers whose cables are exchanged."""

from itertools import combinations

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.diagnosis.direct_sound import DirectSound
from hrir.diagnosis.itd_model import NOISE_S, fit_itds, shapes
from hrir.dsp.robust_fit import numbered, robust_fit, spread
from hrir.geometry.frames import LISTENER, columns, turned, unit_vectors

ITD_SHARE = 0.7
"""Exchanging two speakers must reduce their ITD error to this share or less."""
SPECTRUM_STEPS = 0.6
"""Failing that, it must reduce the summed spectral distance between neighbouring speakers by this
many times the mean distance."""
SPECTRUM_VETO = 2
"""An exchange that raises that sum by this many mean distances is rejected, whatever the ITDs."""
_LEAST_GAIN_DB = 0.5
FIXED_S = 150e-6
"""The least ITD error that counts if each speaker has one direction. Public heads reach 146 µs."""
LEAST_FIXED = 12
"""Fewer fixed speakers than this are compared with a plain sphere, by `plain_head`."""
_LEAST_STOPS, _MOST_STOPS = 4, 36
_TRIED = 3  # pairs that get a full fit


def find_swap(sound: DirectSound) -> tuple[int, int] | None:
    """The numbers of two speakers, each of which sounds as the other should."""
    if len(np.unique(sound.points["speaker"])) == len(sound):
        return _among_fixed(sound)
    grid = _by_stop(sound)
    if grid is None:
        return None
    pair = _by_itd(unit_vectors(sound.points)[grid], sound.itd_s[grid])
    if (gains := _spectral_gains(sound, grid)) is not None:
        if pair and gains[pair] < -SPECTRUM_VETO:
            pair = None
        best = np.unravel_index(gains.argmax(), gains.shape)
        pair = pair or ((int(best[0]), int(best[1])) if gains[best] >= SPECTRUM_STEPS else None)
    if pair is None:
        return None
    first, second = sorted(sound.points["speaker"][grid[list(pair), 0]].tolist())
    return first, second


def _among_fixed(sound: DirectSound) -> tuple[int, int] | None:
    """For fixed speakers: the two whose ITDs fit worst, if each fits the other's direction."""
    if len(sound) < LEAST_FIXED:
        return None
    errors_s = fit_itds(unit_vectors(sound.points), sound.itd_s).errors_s
    pair = np.argsort(np.abs(errors_s))[-2:]
    expected_s = (sound.itd_s - errors_s)[pair]
    least_s = np.abs(errors_s[pair]).min()
    if least_s < FIXED_S or np.abs(sound.itd_s[pair] - expected_s[::-1]).max() > least_s / 2:
        return None
    first, second = sorted(sound.points["speaker"][pair].tolist())
    return first, second


def _by_stop(sound: DirectSound) -> Ints | None:
    """(speakers, stops) rows, at those stops of the table at which all speakers were measured."""
    points = sound.points
    speakers = numbered(points["speaker"])
    stops = numbered(np.round(points["yaw_deg"], 1), *columns(points, LISTENER).T)
    if stops.max() == 0:
        stops = numbered(np.round(points["azimuth_deg"], 1))
    if speakers.max() == 0 or (speakers.max() + 1) * (stops.max() + 1) > 4 * len(points):
        return None
    grid = np.full((speakers.max() + 1, stops.max() + 1), -1)
    grid[speakers, stops] = np.arange(len(points))
    # A speaker overhead is measured once, and must not rule out the other stops.
    counts = (grid >= 0).sum(axis=1)
    grid = grid[counts >= max(_LEAST_STOPS, counts.max() / 4)]
    grid = grid[:, (grid >= 0).all(axis=0)]
    if len(grid) < 2 or grid.shape[1] < _LEAST_STOPS:
        return None
    return np.asarray(grid[:, :: -(-grid.shape[1] // _MOST_STOPS)])


def _by_itd(directions: Floats, itds_s: Floats) -> tuple[int, int] | None:
    """The pair of speakers whose exchange best explains the ITDs, as indices, or None.

    The arrays are (speakers, stops, 3) and (speakers, stops). ITDs cannot tell up from down.
    """
    whole = fit_itds(directions.reshape(-1, 3), itds_s.ravel())
    turn_deg = whole.turns_deg[0] if spread(whole.errors_s) < 3 * NOISE_S else 0.0
    # A plain sphere, as the full model would bend to suit a short arc's wrong order.
    forms = shapes(turned(directions, turn_deg))[..., :2]

    def errors_s(order: Ints) -> Floats:
        return robust_fit(forms.reshape(-1, 2), itds_s[order].ravel(), NOISE_S, 1e-3)[1]

    same = np.arange(len(itds_s))
    before_s = errors_s(same).reshape(itds_s.shape)
    expected_s = itds_s - before_s
    costs = np.abs(itds_s[:, None] - expected_s).sum(axis=-1)
    gains = np.diag(costs)[:, None] + np.diag(costs) - costs - costs.T
    pairs = sorted(combinations(range(len(itds_s)), 2), key=lambda pair: -gains[pair])[:_TRIED]
    after = {pair: errors_s(_exchanged(same, pair)).reshape(itds_s.shape) for pair in pairs}
    pair = min(after, key=lambda each: np.abs(after[each]).sum())
    was_s, is_s = (np.abs(each[list(pair)]).mean() for each in (before_s, after[pair]))
    all_gain_s = (np.abs(before_s).sum() - np.abs(after[pair]).sum()) / (2 * itds_s.shape[1])
    return pair if is_s < ITD_SHARE * was_s and all_gain_s > NOISE_S else None


def _spectral_gains(sound: DirectSound, grid: Ints) -> Floats | None:
    """(speakers, speakers) how much each exchange smooths the spectra along an arc.

    Neighbours on an arc have similar spectra, so a swap raises the summed distance between them.
    The gain is in units of the mean distance. None if the speakers form no arc.
    """
    elevations = sound.points["elevation_deg"][grid]
    upwards = np.argsort(elevations[:, 0])
    if (
        len(grid) < 4
        or np.ptp(elevations, axis=1).any()
        or np.diff(elevations[upwards, 0]).min() < 1
    ):
        return None
    if np.ptp(sound.points["azimuth_deg"][grid], axis=0).max() > 1:
        return None
    # The ear that faces the speaker hears its pinna; the other hears mostly the head's shadow.
    sides = unit_vectors(sound.points[grid[upwards[len(grid) // 2]]])[:, 1]
    facing = np.column_stack([sides > -0.3, sides < 0.3])
    patterns = sound.bands_db[grid[upwards]][:, facing]
    # Whatever is the same at every stop is the speaker's own response.
    patterns = (patterns - patterns.mean(axis=1, keepdims=True)).reshape(len(grid), -1)
    apart_db = np.sqrt([np.mean((patterns - each) ** 2, axis=1) for each in patterns])
    same = np.arange(len(grid))

    def length_db(order: Ints) -> float:
        return float(apart_db[order[:-1], order[1:]].sum())

    gains_db = np.zeros(apart_db.shape)
    for pair in combinations(range(len(grid)), 2):
        one, other = upwards[list(pair)]
        gains_db[[one, other], [other, one]] = length_db(same) - length_db(_exchanged(same, pair))
    return gains_db / max(length_db(same) / (len(grid) - 1), _LEAST_GAIN_DB / SPECTRUM_STEPS)


def _exchanged(order: Ints, pair: tuple[int, int]) -> Ints:
    result = order.copy()
    result[list(pair)] = order[list(pair[::-1])]
    return result

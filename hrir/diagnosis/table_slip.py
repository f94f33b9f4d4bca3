"""Whether the turntable moved as far as it reported, or slipped, or stood still."""

from dataclasses import replace

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.diagnosis.direct_sound import DirectSound
from hrir.diagnosis.head_fit import HeadFit, seen_from
from hrir.diagnosis.itd_model import NOISE_S, PLAIN, ItdFit, fit_itds, misfit
from hrir.dsp.robust_fit import numbered, spread
from hrir.geometry.frames import LISTENER, SOURCE, columns, unit_vectors, wrap
from hrir.geometry.sphere import sphere_itd_s

SAME_S, SAME_DB = 15e-6, 0.7
"""Two responses whose ITDs and band levels agree this well were measured at the same angle."""
UNCHANGED_S = 350e-6
"""A run of equal responses is a fault if the ITD should have changed by more than this over it. A
simulation that takes the nearest of directions 30° apart stays below the limit."""
LEAST_SLIP_DEG, LEAST_OPEN_DEG = 6.0, 8.0
"""The smallest slip reported on a full ring and on part of one, which has no opposite side to
compare with. A smaller one may be the head's own asymmetry."""
LEAST_STOPS = 3
"""The fewest azimuths needed before a slip, and after it."""
LEFT_OVER, LEAST_GAIN = 0.55, 2.5
"""Allowing for a slip must leave at most this share of the `misfit`, and remove at least this
much."""
LONG_SHARE, LONG_LEFT_OVER = 0.15, ((8.0, 18.0), (0.72, 0.9))
"""A head's own irregularities look like short or small slips. A slip with at least `LONG_SHARE` of
the rows on each side may therefore leave more misfit: `LONG_LEFT_OVER` gives slips in degrees, and
the shares that they may leave."""
LOOSE_DB = 9.0
"""A larger step in the sum of both ears' levels is a loose microphone, which also shifts the
ITD."""
_MOST_ROWS = 600  # of a large set, this many are enough to search in
_UNDECIDED = 0.3  # the misfit of one row that is 18 µs out
_SIDE = 0.9  # within 26° of an ear, the head's shape hides a turn
_EAR_DEG = 45  # this close to an ear, front and back meet
_ROUGH_ROWS = 150
_SLIPS_DEG = np.concatenate([np.arange(6, 40, 3), np.arange(40, 181, 7)])


def standing_still(sound: DirectSound, has_noise: bool) -> Mask:
    """(K,) a mask of consecutive rows of one speaker that sound alike though the head should have
    turned.

    `has_noise` says that the set has signal-to-noise ratios, and so was really measured.
    """
    points, still = sound.points, np.zeros(len(sound), bool)
    expected_s = sphere_itd_s(columns(points, SOURCE))
    shape_db = sound.bands_db.reshape(len(sound), -1)
    # Responses with a flat spectrum are synthetic impulses, which are always alike.
    measured = has_noise | (np.ptp(sound.bands_db, axis=-1).max(axis=-1) > 1)
    places = numbered(points["speaker"], *columns(points, LISTENER).T)
    for order in _orders(sound):
        order = order[np.argsort(places[order], kind="stable")]
        same = (np.diff(places[order]) == 0) & measured[order][1:]
        same &= np.abs(np.diff(sound.itd_s[order])) < SAME_S
        same &= np.sqrt(np.mean(np.diff(shape_db[order], axis=0) ** 2, axis=1)) < SAME_DB
        edge = np.concatenate([[True], np.diff(places[order]) != 0, [True]])
        cuts = np.concatenate([[0], np.flatnonzero(~same) + 1, [len(order)]])
        for start, end in zip(
            cuts[:-1][np.diff(cuts) > 1], cuts[1:][np.diff(cuts) > 1], strict=True
        ):
            run = order[start:end]
            # A stalled motor usually stays stalled, so a run in the middle must be longer.
            if np.ptp(expected_s[run]) > UNCHANGED_S * (1 if edge[start] or edge[end] else 2.5):
                # Small steps also sound alike one by one, but their ITDs add up.
                still[run] |= np.ptp(sound.itd_s[run]) < 3 * SAME_S
    return still


def _orders(sound: DirectSound) -> list[Ints]:
    """Orders in which the rows may have been measured: as stored, and round the table."""
    points = sound.points
    angles = points["yaw_deg"] if np.ptp(points["yaw_deg"]) else -wrap(points["azimuth_deg"])
    stored, by_angle = np.arange(len(points)), np.argsort(angles, kind="stable")
    return [stored] if np.array_equal(stored, by_angle) else [stored, by_angle]


def find_slip(sound: DirectSound, fit: HeadFit | None) -> tuple[Mask, float] | None:
    """(K,) a mask of the rows after a slip, and the degrees to add to their azimuths; or None.

    Every run of consecutive rows is tried with every size of slip. The best must explain most of
    the error that remains with a single azimuth offset.
    """
    # A minimum-phase set that has lost its delays has ITDs which only follow its spectra.
    if len(sound) < 2 * LEAST_STOPS + 2 or np.ptp(np.diff(sound.arrivals_s)) < 3 * NOISE_S:
        return None
    directions = seen_from(sound.points, fit.offset_m) if fit else unit_vectors(sound.points)
    # Near the poles a turn changes little, and people's ITDs are least regular.
    told = np.abs(sound.points["elevation_deg"]) < 55
    if told.sum() < 2 * LEAST_STOPS + 2:
        return None
    sample = told.copy()
    if told.sum() > _MOST_ROWS:
        sample &= np.random.default_rng(0).random(len(told)) < _MOST_ROWS / told.sum()
    rays, itds_s = directions[sample], sound.itd_s[sample]
    whole = fit_itds(rays, itds_s)
    turn_deg = float(whole.turns_deg[0])
    # A slip distorts the fit with one offset, so the search also starts from a symmetric head.
    plain = replace(whole, weights_s=whole.weights_s * PLAIN)
    tried = []
    for order in _orders(sound):
        inner = (np.cumsum(sample) - 1)[order[sample[order]]]
        halved = _rough_split(rays[inner], itds_s[inner], turn_deg)
        starts = [(plain, 0.0), (plain, round(turn_deg / 3) * 3.0), (halved, halved.turns_deg[0])]
        tried += [(*_best_split(rays[inner], itds_s[inner], *s), order) for s in starts]
    moved, parts, order = min(tried, key=lambda each: _cost(*each[:2]))
    rows = order[sample[order]]
    azimuths = np.round(sound.points["azimuth_deg"][rows])
    stops = min(len(np.unique(azimuths[side])) for side in (moved, ~moved))
    size_deg = float(wrap(parts.turns_deg[1] - parts.turns_deg[0]))
    before, after = misfit(whole.errors_s).sum(), misfit(parts.errors_s).sum()
    sums_db = sound.bands_db[rows].mean(axis=-1).sum(axis=-1)
    left_over = LEFT_OVER
    if min(moved.mean(), 1 - moved.mean()) >= LONG_SHARE:
        left_over = float(np.interp(abs(size_deg), *LONG_LEFT_OVER, left=LEFT_OVER))
    # ITD ripple behind an ear mimics a slip that ends, and a lean mimics one at high elevations.
    # Without the opposite side, so does a head whose front and back differ, if they meet at an ear.
    is_round, changes_deg = _is_round(azimuths), azimuths[1:][np.diff(moved)]
    at_an_ear = (np.abs(changes_deg % 180 - 90) < _EAR_DEG).any()
    least_deg = LEAST_SLIP_DEG if is_round else LEAST_OPEN_DEG
    least_deg *= 2 if len(changes_deg) > 1 or (at_an_ear and not is_round) else 1
    least_deg /= np.median(1 - rays[:, 2] ** 2)
    if (
        stops < LEAST_STOPS
        or abs(size_deg) < max(least_deg, 5 * np.hypot(*parts.uncertainty_deg))
        or after > min(left_over * before, before - LEAST_GAIN)
        or abs(np.median(sums_db[moved]) - np.median(sums_db[~moved])) > LOOSE_DB
        or spread(parts.errors_s) > 4 * NOISE_S
    ):
        return None
    moved_is_wrong = abs(parts.turns_deg[1]) > abs(parts.turns_deg[0])
    costs = misfit(sound.itd_s[rows] - parts.expected_s(directions[rows], parts.turns_deg[:, None]))
    against = (costs[1] - costs[0]) * (1 if moved_is_wrong else -1)
    against[np.abs(directions[rows, 1]) > _SIDE] = 0
    wrong = _filled(_widened(moved == moved_is_wrong, against), order, sample)
    return wrong, size_deg if moved_is_wrong else -size_deg


def _is_round(azimuths_deg: Floats) -> bool:
    ordered = np.sort(azimuths_deg)
    return bool(np.diff(ordered, append=ordered[0] + 360).max() <= 45)


def _rough_split(directions: Floats, itds_s: Floats, turn_deg: float) -> ItdFit:
    """The best fit with two azimuth offsets, with the rows divided at a multiple of an eighth."""
    step = -(-len(itds_s) // _ROUGH_ROWS)
    directions, itds_s = directions[::step], itds_s[::step]
    shares = np.arange(len(itds_s)) / len(itds_s)
    fits = [fit_itds(directions, itds_s, _members(shares >= k / 8), turn_deg) for k in range(1, 8)]
    return min(fits, key=lambda fit: misfit(fit.errors_s).sum())


def _best_split(
    directions: Floats, itds_s: Floats, start: ItdFit, turn_deg: float
) -> tuple[Mask, ItdFit]:
    """(K,) the run of rows that gains most from an azimuth offset of its own, and that fit."""
    fit, moved = start, np.zeros(len(itds_s), bool)
    slips_deg = np.concatenate([_SLIPS_DEG, -_SLIPS_DEG])
    for _ in range(3):
        costs = misfit(itds_s - fit.expected_s(directions, turn_deg + slips_deg[:, None]))
        gains = misfit(itds_s - fit.expected_s(directions, turn_deg)) - costs
        totals = np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0)))
        rises = totals - np.minimum.accumulate(totals, axis=1)
        slip, end = np.unravel_index(rises.argmax(), rises.shape)
        run = np.zeros(len(itds_s), bool)
        run[totals[slip, : end + 1].argmin() : end] = True
        if fit is not start and np.array_equal(run, moved):
            break
        moved, starts_deg = run, turn_deg + np.array([0, slips_deg[slip]])
        fit = fit_itds(directions, itds_s, _members(moved), starts_deg)
        turn_deg = float(fit.turns_deg[0])
        slips_deg = np.append(slips_deg, np.diff(fit.turns_deg))
    return moved, fit


def _cost(moved: Mask, fit: ItdFit) -> float:
    """The fit's misfit, plus a tenth for each change of offset, since each is another slip."""
    return float(misfit(fit.errors_s).sum() * (1 + 0.1 * np.count_nonzero(np.diff(moved))))


def _members(moved: Mask) -> Floats:
    return np.column_stack([~moved, moved]).astype(float)


def _widened(wrong: Mask, against: Floats) -> Mask:
    """Extend the (K,) mask to neighbours that may be wrong too: at the side a slip barely shows.

    `against` (K,) is the misfit that each row would add by being counted as wrong.
    """
    result = wrong.copy()
    for edge in np.flatnonzero(np.diff(wrong)):
        onward = np.arange(edge + 1, len(wrong)) if wrong[edge] else np.arange(edge, -1, -1)
        result[onward[np.maximum.accumulate(np.cumsum(against[onward])) < _UNDECIDED]] = True
    return result


def _filled(wrong: Mask, order: Ints, sample: Mask) -> Mask:
    """Extend a mask of the sampled rows to all (K,) rows, by their neighbours in `order`."""
    result = np.zeros(len(order), bool)
    result[order] = np.interp(np.arange(len(order)), np.flatnonzero(sample[order]), wrong) > 0
    return result

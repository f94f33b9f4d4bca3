"""Locating microphones from the sound's times of flight.

One Bayesian adjustment, as in surveying, fits all microphones together with a common delay and the
speed of sound. Errors in paths and positions follow Student's t, so that a blocked path or one
badly placed microphone does not spoil the others. How far the speakers themselves may be off is
chosen by the model evidence, in Laplace's approximation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hrir.arrays import Floats, Mask

LEAST_SPEAKERS = 4
"""Three speakers give a position, and the fourth checks it."""
TAPE_M = 0.05
"""The expected error, along each axis, of a position that was measured with a tape."""
_FREEDOM = 4  # Of Student's t.
_NOISE_M, _DELAY_M, _SPEED = 0.001, 2.0, 0.01  # Expected: a path's error, a latency, 6 °C.
_WORST_NOISE_M = 0.03
_HIDDEN, _DETOUR_M = 0.02, 0.4  # The share of paths that are blocked, and what that may add.
_MOST_LOOSE = 32  # More speaker positions than this mean a moving speaker, and are not fitted.
_LOOSENESS = (
    (1e-6, 1e-6, 0.5),
    (0.003, 0.003, 0.15),
    (0.01, 0.01, 0.1),
    (0.03, 0.03, 0.1),
    (0.1, 0.1, 0.05),
    (1e-6, 1.0, 0.05),
    (0.03, 1.0, 0.05),
)
"""The candidate models: the error of each speaker's position and delay in metres, and the prior."""


@dataclass(frozen=True, eq=False)
class Ranging:
    """The fitted positions of P microphones and S speakers, in metres."""

    microphones_m: Floats
    """(P, 3)."""
    uncertainty_m: Floats
    """(P, 3) standard errors."""
    trusted: Mask
    """(P,) whether `LEAST_SPEAKERS` paths agree on the place."""
    speakers_m: Floats
    """(S, 3)."""
    delays_m: Floats
    """(S,) what each speaker adds to all its paths."""
    stretch: float
    """The ratio of path lengths to distances: above 1 if sound was slower than assumed."""
    noise_m: float
    """The scatter of a path about the fit."""
    evidence: float
    """The logarithm of the model evidence, for comparing fits to equally many paths."""


def locate(paths_m: Floats, microphones_m: Floats, speakers_m: Floats) -> Ranging:
    """Refine (P, 3) and (S, 3) places by (P, S) arrival times as lengths; NaN where unheard."""
    models = _LOOSENESS if len(speakers_m) <= _MOST_LOOSE else _LOOSENESS[:1]
    fits = [_adjust(paths_m, microphones_m, speakers_m, *model[:2]) for model in models]
    scores = np.array([fit.evidence for fit in fits]) + np.log([model[2] for model in models])
    best, weights = fits[int(scores.argmax())], np.exp(scores - scores.max())
    # What the paths leave open about the speakers belongs to the uncertainty.
    squares = [f.uncertainty_m**2 + (f.microphones_m - best.microphones_m) ** 2 for f in fits]
    variances = np.average(squares, 0, weights) + _mirror_variances(best, microphones_m)
    variances += _detour_variances(best, paths_m, microphones_m)
    return replace(best, uncertainty_m=np.sqrt(variances))


def _mirror_variances(fit: Ranging, given_m: Floats) -> Floats:
    """(P, 3) variances for the ambiguity of coplanar speakers, which also fit a mirror image."""
    centre_m = fit.speakers_m.mean(axis=0)
    _, extents_m, axes = np.linalg.svd(fit.speakers_m - centre_m, full_matrices=False)
    across_m = -2 * np.outer((fit.microphones_m - centre_m) @ axes[-1], axes[-1])
    own, image = (_tape_chance(fit.microphones_m + by - given_m) for by in (0, across_m))
    return np.asarray((image / (own + image))[:, None] * across_m**2 * (extents_m[-1] < 2 * TAPE_M))


def _adjust(
    paths_m: Floats, given_m: Floats, speakers_m: Floats, loose_m: float, own_delay_m: float
) -> Ranging:
    """Gauss-Newton steps, with each microphone's three unknowns eliminated from the shared ones.

    The shared ones are the common delay, the stretch, and each speaker's move and delay.
    """
    heard, count = np.isfinite(paths_m), len(speakers_m)
    loose = count if own_delay_m > 1e-6 else 0
    scales = np.array([_DELAY_M, _SPEED, *[loose_m, loose_m, loose_m, own_delay_m] * loose])
    shared, moves, noise_m = np.zeros(len(scales)), np.zeros_like(given_m), TAPE_M
    excess_m = paths_m - np.linalg.norm(given_m[:, None] - speakers_m, axis=-1)
    shared[0] = np.nanmedian(excess_m)
    for step in range(25):
        own = shared[2:].reshape(-1, 4) if loose else np.zeros((count, 4))
        rays = (given_m + moves)[:, None] - speakers_m - own[:, :3]
        lengths = np.maximum(np.linalg.norm(rays, axis=-1), 1e-6)
        errors = np.where(heard, paths_m - lengths * (1 + shared[1]) - shared[0] - own[:, 3], 0)
        # The first steps weight all paths alike: a position far off disagrees with them all.
        doubt = (errors / noise_m) ** 2 * (step > 2)
        weights = heard * (_FREEDOM + 1) / (_FREEDOM + doubt) / noise_m**2
        astray = (moves**2).sum(axis=1) / TAPE_M**2
        tethers = (_FREEDOM + 3) / (_FREEDOM + astray) / TAPE_M**2

        by_place = rays / lengths[..., None] * (1 + shared[1])
        by_shared = _by_shared(by_place, lengths, loose)
        weighted = by_place.swapaxes(1, 2) * weights[:, None]
        own_covariance = np.linalg.inv(weighted @ by_place + tethers[:, None, None] * np.eye(3))
        gain = own_covariance @ weighted
        coupling = gain @ by_shared
        left = (by_shared - by_place @ coupling).reshape(-1, len(scales))
        normal = (left.T * weights.ravel()) @ by_shared.reshape(left.shape) + np.diag(scales**-2)
        covariance = np.linalg.inv(normal)
        whole = errors + (by_place @ moves[..., None])[..., 0] + by_shared @ shared
        shared = covariance @ (left.T @ (weights * whole).ravel())
        moves = (gain @ (whole - by_shared @ shared)[..., None])[..., 0]

        spent = (
            np.einsum("pks,psk->", gain, by_place) + (1 - covariance.diagonal() / scales**2).sum()
        )
        misfit = (weights * errors**2).sum() * noise_m**2 + 2 * _NOISE_M**2
        noise_m = max(
            (misfit / (max(heard.sum() - spent, 0) + 2)) ** 0.5, _NOISE_M / 2, noise_m / 2
        )

    cost = (_FREEDOM + 1) * np.log1p(doubt / _FREEDOM).sum() + 2 * heard.sum() * np.log(noise_m)
    cost += (_FREEDOM + 3) * np.log1p(astray / _FREEDOM).sum() + ((shared / scales) ** 2).sum()
    cost += np.linalg.slogdet(normal * np.outer(scales, scales))[1]
    cost -= np.linalg.slogdet(own_covariance)[1].sum()
    variances = own_covariance.diagonal(0, 1, 2) + ((coupling @ covariance) * coupling).sum(axis=-1)
    agree = heard & (np.abs(errors) < max(5 * noise_m, 0.01)) & (noise_m < _WORST_NOISE_M)
    return Ranging(
        given_m + moves,
        np.sqrt(variances),
        agree.sum(axis=1) >= LEAST_SPEAKERS,
        speakers_m + own[:, :3],
        shared[0] + own[:, 3],
        float(1 + shared[1]),
        float(noise_m),
        float(-cost / 2),
    )


def _detour_variances(fit: Ranging, paths_m: Floats, given_m: Floats) -> Floats:
    """(P, 3) variances for the chance that a path round an obstacle has biased a position.

    Each path in turn is left out, and that place is weighed against the one from all paths.
    """
    ranges_m, count = (paths_m - fit.delays_m) / fit.stretch, paths_m.shape[1]
    total, variances = np.ones(len(given_m)), np.zeros_like(given_m)
    if count > LEAST_SPEAKERS + 2:
        return variances

    def settled(place_m: Floats, used: Mask, steps: int) -> tuple[Floats, Floats, Floats]:
        for step in range(steps + 1):
            rays = place_m[:, None] - fit.speakers_m
            lengths = np.linalg.norm(rays, axis=-1) + 1e-9
            errors, slopes = np.nan_to_num(ranges_m - lengths), rays * (used / lengths)[..., None]
            normal = slopes.swapaxes(1, 2) @ slopes + np.eye(3) * (fit.noise_m / TAPE_M) ** 2
            if step < steps:
                pull = slopes.swapaxes(1, 2) @ errors[..., None]
                place_m = place_m + np.linalg.solve(normal, pull)[..., 0]
        misfit = (used * np.log1p((errors / fit.noise_m) ** 2 / _FREEDOM)).sum(axis=1)
        chance = np.exp(-misfit * (_FREEDOM + 1) / 2) / np.sqrt(np.linalg.det(normal))
        return place_m, errors, chance * _tape_chance(place_m - given_m) + 1e-300

    heard = np.isfinite(paths_m)
    own = settled(fit.microphones_m, heard, 0)[2]
    for speaker in range(count):
        place_m, errors, chance = settled(given_m, heard & (np.arange(count) != speaker), 5)
        odds = _HIDDEN * math.sqrt(2 * math.pi) * fit.noise_m / _DETOUR_M * chance / own
        odds *= errors[:, speaker] > 0
        total += odds
        variances += odds[:, None] * (place_m - fit.microphones_m) ** 2
    return variances / total[:, None]


def _tape_chance(moves: Floats) -> Floats:
    """(...,) the unnormalised prior probability that a given position is off by (..., 3)."""
    return np.asarray((_FREEDOM + (moves**2).sum(axis=-1) / TAPE_M**2) ** (-(_FREEDOM + 3) / 2))


def _by_shared(by_place: Floats, lengths: Floats, loose: int) -> Floats:
    """(P, S, 2 + 4 x loose) how the paths change with the shared unknowns."""
    ones = np.ones_like(lengths)[..., None]
    common = np.concatenate([ones, lengths[..., None]], axis=-1)
    if not loose:
        return common
    own = np.concatenate([-by_place, ones], axis=-1)[:, :, None] * np.eye(loose)[..., None]
    return np.concatenate([common, own.reshape(*lengths.shape, -1)], axis=-1)

"""Robust least squares, which a minority of outliers does not bias."""

import numpy as np

from hrir.arrays import Floats, Ints


def spread(errors: Floats) -> float:
    """The standard deviation about zero, from the median, so that outliers do not count."""
    return float(1.4826 * np.median(np.abs(errors)))


def robust_fit(
    design: Floats, values: Floats, noise: float, ridge: Floats | float = 1e-6
) -> tuple[Floats, Floats]:
    """(P,) coefficients and (K,) errors for a (K, P) design, by reweighting with Cauchy's loss.

    Errors within `noise` count in full. `ridge` draws each coefficient to zero with the weight of
    so many rows.
    """
    weights, penalty = np.ones(len(values)), np.eye(design.shape[1]) * ridge
    for _ in range(8):
        weighted = design.T * weights
        found = np.linalg.solve(weighted @ design + penalty, weighted @ values)
        errors = values - design @ found
        weights = 1 / (1 + (errors / max(noise, 1.5 * spread(errors))) ** 2)
    return found, errors


def group_medians(values: Floats, groups: Ints) -> Floats:
    """(K,) for each value the median of its group. Groups are numbered from 0, with no gap."""
    ordered, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    starts = np.cumsum(counts) - counts
    middles = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return np.asarray(middles[groups])


def grouped_fit(
    design: Floats, values: Floats, groups: Ints, noise: float, trust: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """As `robust_fit`, with a free offset for each group.

    A column that is constant within every group gets the coefficient 0. `trust` (K,) weights the
    rows, and must be above 0.
    """
    found = np.zeros(design.shape[1])
    table = np.column_stack([design, values])
    errors = values - group_medians(values, groups)
    for _ in range(10):
        weights = trust / (1 + (errors / max(noise, 1.5 * spread(errors))) ** 2) ** 2
        sums = np.column_stack([np.bincount(groups, weights * each) for each in table.T])
        centred = table - (sums / np.bincount(groups, weights)[:, None])[groups]
        weighted = centred[:, :-1].T * weights
        normal = weighted @ centred[:, :-1] + 1e-4 * weights.sum() * np.eye(len(found))
        found = np.linalg.solve(normal, weighted @ centred[:, -1])
        errors = centred[:, -1] - centred[:, :-1] @ found
    return found, errors


def numbered(*keys: Floats) -> Ints:
    """(K,) a number from 0 for each distinct combination of the (K,) keys, in their order."""
    return np.asarray(np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel())

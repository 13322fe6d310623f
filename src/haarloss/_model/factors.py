"""The systematic factors of a book, as unit directions in a space of independent normals."""

from dataclasses import dataclass

import numpy as np

from .. import _fields
from .._kernels.matrices import times
from .._portfolio import Portfolio
from .._types import Floats, Indices
from .correlation import correlation_matrix

# A direction with less variance than this moves no figure by as much as the tightest tolerance.
LEAST_VARIANCE = 1e-11


@dataclass(frozen=True)
class Factors:
    """Row n's systematic factor is `directions[codes[n]] @ Z`, with Z standard normal."""

    directions: Floats
    codes: Indices


def factors_of(portfolio: Portfolio, factor_correlation: object) -> Factors:
    """Check the correlation against the book, and keep only the dimensions that it uses."""
    rho = portfolio._asset_correlations()
    sector, weights = portfolio._encoded("sector"), portfolio.weights
    labels = None
    if weights is not None:
        largest = np.abs(weights).max(axis=1, keepdims=True)
        mixes, codes = _distinct_rows(weights / np.where(largest > 0, largest, 1))
    elif sector is not None:
        distinct, codes = sector
        labels, mixes = distinct.tolist(), None
    else:
        if factor_correlation is not None and np.size(np.asarray(factor_correlation)) != 1:
            raise ValueError(
                "factor_correlation does not match the book, which has no sector and no weights"
            )
        mixes, codes = np.ones((1, 1)), np.broadcast_to(np.intp(0), len(portfolio))
    count = len(labels or ()) if mixes is None else mixes.shape[1]
    if factor_correlation is not None:
        matrix = correlation_matrix(factor_correlation, labels, count, portfolio._factor_labels)
    elif count == 1:
        matrix = np.ones((1, 1))
    else:
        raise ValueError(
            f"factor_correlation (--factor-correlation) is required: the book has {count} factors"
        )
    if weights is None and count == 1:
        return Factors(np.ones((1, 1)), codes)
    variances, axes = np.linalg.eigh(matrix)
    kept = variances > LEAST_VARIANCE
    roots = axes[:, kept] * np.sqrt(variances[kept])
    directions = roots if mixes is None else times(mixes, roots)
    lengths = np.linalg.norm(directions, axis=1)
    void = lengths**2 <= LEAST_VARIANCE
    rows = np.flatnonzero(void[codes] & (rho > 0))
    if rows.size and weights is not None:
        raise _fields.row_error(
            "weights must not cancel out under factor_correlation",
            rows,
            lambda row: f"{weights[row].tolist()}",
        )
    directions[void], lengths[void] = 0, 1
    return Factors(directions / lengths[:, None], codes)


def spanned(directions: Floats, used: Indices) -> Floats:
    """`directions` in a basis of the space that the `used` ones span."""
    if directions.shape[1] == 1 or not used.size:
        return directions[:, : min(used.size, 1)]
    variances, axes = np.linalg.eigh(times(directions[used].T, directions[used]))
    return times(directions, axes[:, variances > LEAST_VARIANCE * used.size])


def _distinct_rows(table: Floats) -> tuple[Floats, Indices]:
    order = np.lexsort(table.T)
    ordered = table[order]
    new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    codes = np.empty(len(table), np.intp)
    codes[order] = np.cumsum(new) - 1
    return ordered[new], codes

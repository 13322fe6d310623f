"""The quantile of E[L | factors]: the loss of the same book cut into infinitely small obligors.

Where that loss moves one way with a single variable, its quantile is at the variable's (Gordy,
2003). Elsewhere its transform is inverted like any other.
"""

import numpy as np
from scipy import special

from .book import Book


def monotone_quantile(book: Book, level: float) -> float | None:
    """The quantile at `level`; None unless every PD moves one way with at most one variable."""
    space, coefficients, means = book.space, book.classes.coefficients, book.class_means
    if space.dimensions > 1:
        return None
    if book.classes.grid is not None:
        coefficients, means = book.coefficients(None), book.severity.means
    if space.copula.scale_variables:
        rates = -coefficients.level[np.isfinite(coefficients.level)]
    else:
        rates = coefficients.slope * space.rates(np.ones(space.dimensions))[coefficients.direction]
    if (rates > 0).any() and (rates < 0).any():
        return None
    score = special.ndtri(level) * (-1 if (rates < 0).any() else 1)
    pd = coefficients.conditional_pd(space.values(np.full((space.dimensions, 1), score)))
    return float(np.einsum("r,r", pd[:, 0], means))

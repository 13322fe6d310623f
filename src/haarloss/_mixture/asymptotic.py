"""The quantile of E[L | factors]: the loss of the same book cut into infinitely small obligors.

Where that loss moves one way with a single variable, its quantile is at the variable's (Gordy,
2003). With a few variables it follows from crossings along lines. With more, its transform is
inverted on the book's own route.
"""

import numpy as np
from scipy import special

from .._inversion.engine import Engine
from .._memo import Memo, lazy
from .book import Book
from .crossings import crossing_quantile
from .integrators.trapezoid import MOST_DIMENSIONS
from .routes.choice import Router
from .transform import MixtureTransform

# The most nanoseconds for one inversion. Where whole sectors all but surely default, the granular
# loss has spikes that no contour resolves, and crossings do better.
MOST_WORK = 2e9
# Levels whose quantiles are kept.
KEPT_LEVELS = 1024


class Asymptotic:
    """The quantiles of one book's granular limit."""

    def __init__(self, book: Book, router: Router, tol: float) -> None:
        self._book, self._router, self._tol = book, router, tol
        self._quantiles: Memo[tuple[float, float]] = Memo(KEPT_LEVELS)

    def quantile(self, level: float) -> tuple[float, float]:
        """The quantile at `level`, and its error."""
        return self._quantiles.get(level, lambda: self._quantile(level))

    def _quantile(self, level: float) -> tuple[float, float]:
        book = self._book
        exact = _monotone_quantile(book, level)
        if exact is not None:
            return exact, 0.0
        found = []
        if book.space.dimensions > MOST_DIMENSIONS:
            estimate = self._engine.answer(1 - level).estimate
            value = estimate.value_at_risk
            found.append((value, estimate.error + self._engine.transform.bias * value))
        if not found or found[0][1] > self._tol * found[0][0]:
            found.append(crossing_quantile(book, level, self._tol, self._router.seed))
        return min(found, key=lambda each: each[1])

    @lazy
    def _engine(self) -> Engine:
        transform = MixtureTransform(self._book.granular(), self._router, self._tol)
        return Engine(transform, self._tol, most_work=MOST_WORK)


def _monotone_quantile(book: Book, level: float) -> float | None:
    """None unless every PD moves one way with at most one variable."""
    space, coefficients, means = book.space, book.classes.coefficients, book.class_means
    if space.dimensions > 1:
        return None
    if book.classes.grid is not None:
        coefficients, means = book.coefficients(None), book.pool_means
    if space.copula.scale_variables:
        rates = -coefficients.level[np.isfinite(coefficients.level)]
    else:
        rates = coefficients.slope * space.rates(np.ones(space.dimensions))[coefficients.direction]
    if (rates > 0).any() and (rates < 0).any():
        return None
    score = special.ndtri(level) * (-1 if (rates < 0).any() else 1)
    pd = coefficients.conditional_pd(space.values(np.full((space.dimensions, 1), score)))
    return float(np.einsum("r,r", pd[:, 0], means))

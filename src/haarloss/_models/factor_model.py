"""A portfolio with its options, and everything that is derived from the two on demand."""

from dataclasses import dataclass

import numpy as np

from .._memo import Memo, lazy
from .._model.asymptotic import asymptotic_quantile
from .._model.book import Book
from .._model.credit import CreditTransform
from .._model.factors import Factors
from .._model.obligors import take
from .._model.rule import Quadrature, is_sampled
from .._model.variance import Covariances, covariances
from .._portfolio import Portfolio
from .._team import Team
from .protocol import Estimated

DEFAULT_TOL, SAMPLED_TOL = 1e-4, 1e-3


@dataclass(frozen=True)
class Options:
    """The checked options of `loss_distribution`."""

    dof: float | None
    tol: float | None
    seed: int
    workers: int


class FactorModel:
    """`engine` is None if no loss is uncertain."""

    def __init__(self, portfolio: Portfolio, factors: Factors, options: Options) -> None:
        self.portfolio, self.options = portfolio, options
        tol = DEFAULT_TOL if options.tol is None else options.tol
        self.book = book = Book(portfolio, factors, options.dof, tol, Team(options.workers))
        if options.tol is None and is_sampled(book.copula.dimensions):
            tol = SAMPLED_TOL
        self.tol = tol
        self._asymptotic: Memo[tuple[float, float]] = Memo(1024)
        self.transform: CreditTransform | None = None
        self.certain_loss = book.names.certain
        self.maximum_loss = self.haar_scale = book.names.maximum
        if len(book.names):
            quadrature = Quadrature(book, options.seed)
            self.transform = CreditTransform(book, quadrature, tol, options.workers)

    @lazy
    def covariances(self) -> Covariances:
        """Of each part's loss with the book's."""
        if self.transform is None:
            return Covariances(np.empty(0), 0.0)
        return covariances(self.book, self.transform.quadrature, Team(self.options.workers))

    @property
    def mean(self):
        return self.portfolio.expected_loss

    @property
    def std(self):
        total, error = self.book.total, self.covariances.error
        std = float(np.sqrt(max(self.covariances.parts.sum(), 0)) * total)
        return Estimated(std, error and error * total / std * total / 2)

    def std_contributions(self):
        total, std = self.book.total, self.std.value
        return self.covariances.parts * (total / std * total if std else 0.0)

    def by_row(self, shares, with_certain_loss):
        portfolio, names = self.portfolio, self.book.names
        mean_loss = portfolio.exposure * portfolio.lgd
        if names.row_parts is not None:
            part_means = names.mean if names.parts is None else names.parts.means
            fractions = take(mean_loss, names.rows) / part_means[names.row_parts]
            shares = shares[names.row_parts] * fractions
        if names.rows is None:
            return shares
        rows = np.where(portfolio.pd == 1, mean_loss * with_certain_loss, 0.0)
        rows[names.rows] = shares
        return rows

    def asymptotic_value_at_risk(self, level: float) -> tuple[float, float]:
        """The quantile of the loss expected given the factors, and its error."""
        transform, certain = self.transform, self.book.names.certain
        if transform is None:
            return Estimated(certain, 0.0)
        value, error = self._asymptotic.get(
            level, lambda: asymptotic_quantile(self.book, transform.quadrature, level, self.tol)
        )
        return Estimated(certain + value, error)

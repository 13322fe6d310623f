"""A portfolio under a model, prepared once for any number of contours."""

from copy import copy
from dataclasses import replace

import numpy as np

from .._errors import PortfolioError
from .._memo import lazy
from .._portfolio import Portfolio
from .._team import Team
from .._types import Floats, Indices
from .classes import classes_of
from .copula import Copula, Sensitivities
from .factors import Factors, spanned
from .obligors import compact, obligors_of, take
from .series import Series

# Frequencies are inverse losses. These leave room for both within a double.
LEAST_LOSS, MOST_LOSS = 1e-250, 1e250


class Book:
    """Names, classes and power sums. Without a tolerance, nothing in it is approximate."""

    def __init__(
        self,
        portfolio: Portfolio,
        factors: Factors,
        dof: float | None,
        tol: float | None,
        team: Team,
    ) -> None:
        self.names = names = obligors_of(portfolio, factors.codes, team)
        if len(names) and not LEAST_LOSS <= names.total <= MOST_LOSS:
            raise PortfolioError(
                f"exposure x lgd must total from {LEAST_LOSS:g} to {MOST_LOSS:g}, or zero, not "
                f"{names.total:g}: choose another currency unit"
            )
        used = np.flatnonzero([compact(names.rho).any()])
        if len(factors.directions) > 1:
            used = np.flatnonzero(np.bincount(names.direction[names.rho > 0]))
        self.copula = Copula(spanned(factors.directions, used), dof)
        self.classes = classes_of(names, self.copula, tol, team)
        self.total = names.total
        self.series = Series(names, self.classes, self.total, team)

    def with_losses(self, losses: Floats, team: Team) -> "Book":
        """The same obligors and classes, with other fixed losses."""
        book = copy(self)
        for derived in ("mean", "class_means", "class_squares"):
            vars(book).pop(derived, None)
        book.total, least = float(losses.sum()), float(losses.min())
        book.names = replace(self.names, size=losses, mean=losses, total=book.total, least=least)
        book.series = Series(book.names, self.classes, book.total, team)
        return book

    def sensitivities(self, chosen: Indices | None) -> Sensitivities:
        """The exact sensitivities of some names, or of all."""
        names = self.names
        columns = (take(column, chosen) for column in (names.pd, names.rho, names.direction))
        return self.copula.sensitivities(*columns)

    def rows_for(self, chosen: Indices) -> tuple[Sensitivities, Indices]:
        """The classes and whatever else the `chosen` names need, and the row of each of these."""
        if self.classes.grid is None:
            return self.classes.rows, self.classes.codes[chosen]
        rows = self.classes.rows + self.sensitivities(chosen)
        return rows, len(self.classes) + np.arange(len(chosen))

    @lazy
    def mean(self) -> float:
        """The expected loss, less the loss that is certain."""
        return float(np.einsum("n,n", self.names.mean, self.names.pd))

    @lazy
    def class_means(self) -> Floats:
        """The sum of the mean losses on default in each class."""
        if self.classes.grid is None and self.series.bulk is None:
            return np.bincount(self.classes.codes, self.names.mean, len(self.classes)).astype(float)
        return self.series.sums(self.total, Team(1))[:, 0] * self.total

    @lazy
    def class_squares(self) -> Floats:
        """The sum of the mean squares of those losses, over the square of the total."""
        sums = self.series.sums(self.total, Team(1))[:, 1]
        return sums if self.names.parts is None else 2 * sums

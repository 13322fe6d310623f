"""Borrowers one by one, whether they are in a book or might join it.

A borrower's factor in the product is F(s | node) = sum over states of p_k E[exp(-s l_k)].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._kernels import LANES, random_loss
from ..._kernels.matrices import times
from ..._types import Complexes, Floats, Indices
from ..probit import FactorValues, ProbitCoefficients
from ..product.product import Span
from ..product.years import loss_rows, on_points
from .book import Kinds, runs_of, state_chances

# A beta variable's mean stays this far inside (0, 1).
LEAST_MEAN = 1e-12


@dataclass(frozen=True)
class Borrowers:
    """Borrower n is of the n-th of the `kinds`, and owns the rows `starts[n]:starts[n + 1]`.

    `losses[row, state]` and `links` are as in a `ShapeTable`, but in money. Without links, each
    borrower has one row.
    """

    kinds: Kinds
    starts: Indices
    losses: Floats
    links: Floats

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, chosen: Indices) -> "Borrowers":
        own, (starts, rows) = self.kinds, runs_of(self.starts, chosen)
        kinds = Kinds(
            own.levels[chosen], own.slope[chosen], own.direction[chosen], own.base[chosen]
        )
        links = self.links[rows] if self.is_linked else self.links
        return Borrowers(kinds, starts, self.losses[rows], links)

    @property
    def is_linked(self) -> bool:
        """Whether LGDs move with the factor."""
        return bool(len(self.links))

    @property
    def totals(self) -> Floats:
        """The losses as [borrower, state]."""
        return np.add.reduceat(self.losses, self.starts[:-1]) if self.is_linked else self.losses

    def at(self, values: FactorValues, one_factor: bool) -> "BorrowerValues":
        """At some nodes. With `one_factor`, those give only the borrowers' own factor."""
        kinds = self.kinds

        def chances_of(own: ProbitCoefficients) -> Floats:
            return (own.on_one_factor() if one_factor else own).conditional_pd(values)

        chances = state_chances(chances_of(kinds.steps(slice(None))), kinds.base)
        if not self.is_linked:
            return BorrowerValues(self, chances, None)
        owners = np.repeat(np.arange(len(self)), np.diff(self.starts))
        linked = ProbitCoefficients(self.links[:, 0], kinds.slope[owners], kinds.direction[owners])
        margin = LEAST_MEAN * (self.links[:, 1:] > 0)
        lgd = np.clip(chances_of(linked) / (chances[owners, 1] + 1e-300), margin, 1 - margin)
        return BorrowerValues(self, chances, lgd)


@dataclass(frozen=True)
class BorrowerValues:
    """`chances[borrower, state, node]`, and under a link the mean `lgd[row, node]`."""

    borrowers: Borrowers
    chances: Floats
    lgd: Floats | None

    def means(self) -> Floats:
        """The mean loss as [borrower, node]."""
        own = self.borrowers
        if self.lgd is None:
            return np.asarray(np.einsum("ns,nsk->nk", own.losses, self.chances))
        on_default = np.add.reduceat(own.losses[:, 1:] * self.lgd, own.starts[:-1])
        return np.asarray(on_default * self.chances[:, 1])

    def state_excesses(self, span: Span) -> Complexes:
        """exp(-s l) - 1 for fixed losses, as [borrower, state, point]."""
        # A gain of more than a period has no chance worth the name, and must not overflow.
        losses = np.maximum(self.borrowers.losses.ravel(), -span.contour.period)
        table = np.array([losses, np.ones(len(losses)), np.zeros(len(losses))])
        found = on_points(loss_rows(table, span).swapaxes(0, 1), span) - 1
        return found.reshape(*self.borrowers.losses.shape, -1)

    def excesses(self, span: Span) -> Iterator[Complexes]:
        """F(s | node) - 1 of each borrower in turn, as [node, point]."""
        if self.lgd is None:
            for chances, rows in zip(self.chances, self.state_excesses(span), strict=True):
                yield times(chances.T, rows.view(np.float64)).view(np.complex128)
            return
        own, nodes = self.borrowers, self.chances.shape[2]
        table = np.empty((len(span), nodes, 2 * LANES))
        for n, pd in enumerate(self.chances[:, 1]):
            rows = slice(own.starts[n], own.starts[n + 1])
            parts = np.empty((3, nodes, rows.stop - rows.start))
            parts[0], parts[1], parts[2] = own.losses[rows, 1], self.lgd[rows].T, own.links[rows, 1]
            # Each node is tabulated as a name of its own.
            starts = np.arange(nodes + 1) * parts.shape[2]
            random_loss.tabulate(starts, parts.reshape(3, -1), span.points, table, None)
            found = on_points(table.swapaxes(0, 1), span)
            found -= 1
            found.view(np.float64)[:] *= pd[:, None]
            yield found

"""What happens to the transform when one borrower is exchanged for another.

    M(s) grows by the sum over nodes of w M(s | node) (F_new / F_old - 1),

with F as in `borrowers`. A new loan is such an exchange, and so is a slight change of a PD. The
rest of the book is never touched, so its errors cancel.
"""

from collections.abc import Iterator

import numpy as np

from ..._inversion.protocol import Measure, Request
from ..._kernels import LANES, exchange
from ..._kernels.matrices import times
from ..._team import Team, slices
from ..._types import Complexes, Indices
from ..product.product import product_floor
from ..product.years import GivenFactors, as_rows, on_points
from .borrowers import Borrowers, BorrowerValues

# The states x nodes of the borrowers that are taken at a time: 1 MB.
CALL_CHANCES = 2**17
# Values are dropped as if the transform had so many terms. Each is also multiplied by a change.
FLOOR_TERMS = 1000


class Exchanges:
    """Reads years into the `change` that each of some exchanges would make alone.

    Each of the `counts` members of a pool is exchanged. `old` is None for new borrowers.
    """

    def __init__(
        self, old: Borrowers | None, new: Borrowers, counts: Indices, request: Request, team: Team
    ) -> None:
        self._old, self._new, self._counts = old, new, counts
        self._request, self._team = request, team
        values = np.zeros((len(new), request.contour.points), np.complex128)
        self.change = Measure(values, np.zeros(len(new)), np.zeros(len(new)))

    def read(self, years: GivenFactors) -> None:
        """Add the part of some nodes and points."""
        table = Table(years, self._request)
        for chosen, found in table.changes(self._old, self._new, self._counts, self._team):
            self.change.values[chosen, years.points] += found.values
            self.change.mean[chosen] += found.mean


def served_by(direction: Indices, years: GivenFactors) -> Indices:
    """Which of the borrowers in these directions the years serve."""
    if years.direction is None:
        return np.arange(len(direction))
    return np.flatnonzero(direction == years.direction)


class Table:
    """Some years as the kernel takes them, without the values that are too small to matter."""

    def __init__(self, years: GivenFactors, request: Request) -> None:
        self.years, self.transforms = years, years.transforms()
        self._rows = as_rows(self.transforms)
        is_alive = np.abs(self._rows).max(axis=2) > product_floor(request, FLOOR_TERMS)
        self._live_blocks = (is_alive * np.arange(1, len(is_alive) + 1)[:, None]).max(axis=0)

    def changes(
        self, old: Borrowers | None, new: Borrowers, counts: Indices, team: Team
    ) -> Iterator[tuple[Indices, Measure]]:
        """Some of the borrowers that the years serve at a time, with what they change."""
        years, span = self.years, self.years.span
        served, one_factor = served_by(new.kinds.direction, years), years.direction is not None

        def changes(some: slice) -> tuple[Indices, Measure]:
            team.check()
            chosen = served[some]
            after = new[chosen].at(years.values, one_factor)
            before = None if old is None else old[chosen].at(years.values, one_factor)
            by_node = after.means() if before is None else after.means() - before.means()
            means = counts[chosen] * np.einsum("nk,k->n", by_node, years.masses)
            if before is None and not new.is_linked and counts[chosen].max() == 1:
                values = self._of_new_borrowers(after)
            else:
                rows = np.zeros((len(chosen), len(span), 2 * LANES))
                pair = None if before is None else before.factors(span), after.factors(span)
                held = self._rows, self._live_blocks, span.points
                exchange.add_changes(*held, *pair, counts[chosen], rows)
                values = on_points(rows, span)
            return chosen, Measure(values, np.zeros(len(chosen)), means)

        entries = new.losses.shape[1] * max(self.transforms.shape)
        if served.size:
            yield from team.map(changes, slices(len(served), max(CALL_CHANCES // entries, 1)))

    def _of_new_borrowers(self, new: BorrowerValues) -> Complexes:
        """With fixed losses and nothing to divide by, the sum is a product of two matrices."""
        chances = new.chances.reshape(-1, len(self.transforms))
        by_state = times(chances, self.transforms.view(np.float64)).view(np.complex128)
        excesses = new.state_excesses(self.years.span)
        return np.asarray(np.einsum("nsj,nsj->nj", by_state.reshape(excesses.shape), excesses))

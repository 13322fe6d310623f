"""What happens to the transform when one borrower is exchanged for another.

    M(s) grows by the sum over nodes of w M(s | node) (F_new / F_old - 1),

with F as in `borrowers`. A new loan is such an exchange, and so is a slight change of a PD. The
rest of the book is never touched, so its errors cancel.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._inversion.functions import Payoffs
from ..._inversion.protocol import ERROR_SHARE, Contour, Measure, Request
from ..._kernels import TERMS, vector
from ..._kernels.matrices import times
from ..._team import Team, slices
from ..._types import Complexes, Floats, Indices
from ..probit import FactorValues
from ..product.series import LISTING_SERIES_LIMIT, TIGHT_PRECISION, TIGHT_SERIES_LIMIT
from ..product.years import GivenFactors
from .borrowers import Borrowers
from .build import distinct

# The states x nodes of the borrowers that are taken at a time: 1 MB.
CALL_CHANCES = 2**17
# The shapes x nodes of one call of the series, so that Ctrl-C is seen within about 50 ms.
CALL_ENTRIES = 2**20
# Where a factor is exactly zero, so is the product. This turns that 0 / 0 into 0.
TINY = 1e-150


class Exchanges:
    """Reads years into the `change` that each of some exchanges would make alone.

    Each of the `counts` members of a pool is exchanged. `old` is None for new borrowers.
    """

    def __init__(
        self, old: Borrowers | None, new: Borrowers, counts: Indices, contour: Contour, team: Team
    ) -> None:
        self._old, self._new, self._counts, self._team = old, new, counts, team
        values = np.zeros((len(new), contour.points), np.complex128)
        self.change = Measure(values, np.zeros(len(new)), np.zeros(len(new)))

    def read(self, years: GivenFactors) -> None:
        """Add the part of some nodes and points."""
        found = _changes(years, self._old, self._new, self._counts, self._team)
        for chosen, values, means in found:
            self.change.values[chosen, years.points] += values
            self.change.mean[chosen] += means


class SlightExchanges:
    """Reads years into what each exchange does to two payoffs, where F_new is close to F_old.

    F_new / F_old - 1 is then the change in log F, which for a small borrower is a short series.
    """

    def __init__(
        self, old: Borrowers, new: Borrowers, request: Request, payoffs: Payoffs, team: Team
    ) -> None:
        self._payoffs, self._team, contour = payoffs, team, request.contour
        limit = LISTING_SERIES_LIMIT if request.precision >= TIGHT_PRECISION else TIGHT_SERIES_LIMIT
        self._cut = limit / float(np.hypot(contour.damping, contour.bandwidth))
        totals = old.totals
        # With two states, losses of either sign are multiples of one shape.
        sizes = totals[:, 1] if totals.shape[1] == 2 and not old.kinds.base.any() else None
        sizes = np.ptp(totals, axis=1) if sizes is None else sizes
        self._found = np.zeros((len(old), 2))
        self._large = np.flatnonzero(np.abs(sizes) > self._cut)
        self._pair = old[self._large], new[self._large]
        self._small = small = np.flatnonzero((np.abs(sizes) <= self._cut) & (sizes != 0))
        self._series = None
        if small.size:
            ratios = sizes[small] / self._cut
            self._series = SeriesChange(
                old[small], new[small], sizes[small], ratios * limit, request
            )
            self._ratios = ratios
            # The series' j-th coefficient is that of (log F)', and t = -s cut.
            degrees = np.arange(1, TERMS + 1)[:, None]
            powers = (-self._cut * contour.values) ** degrees / degrees
            self._weights = np.conj(payoffs.weights[:, None] * powers).reshape(2 * TERMS, -1)

    def read(self, years: GivenFactors) -> None:
        """Add the part of some nodes and points."""
        payoffs = self._payoffs._replace(weights=self._payoffs.weights[:, years.points])
        single = np.ones(len(self._large), np.intp)
        for chosen, values, means in _changes(years, *self._pair, single, self._team):
            self._found[self._large[chosen]] += payoffs.of(Measure(values, 0 * means, means))
        if self._series is not None:
            weights = np.ascontiguousarray(self._weights[:, years.points]).view(np.float64)
            moments = times(years.transforms().view(np.float64), weights.T).reshape(-1, 2, TERMS)
            moments[:, :, 0] += np.outer(years.masses, self._cut * payoffs.slopes)
            self._series.add(years, moments, self._team)

    def by_borrower(self) -> Floats:
        """All that was read, as [borrower, payoff]."""
        if self._series is not None:
            self._found[self._small] = self._series.at(self._ratios)
        return self._found


class SeriesChange:
    """The change in the series of small borrowers, by shape. `reach` is size x greatest |s|."""

    def __init__(
        self, old: Borrowers, new: Borrowers, sizes: Floats, reach: Floats, request: Request
    ) -> None:
        self._codes, firsts = _shapes(old, new)
        self._shapes = [_kernel_shapes(each[firsts], sizes[firsts]) for each in (old, new)]
        self._direction, self._starts = old.kinds.direction[firsts], old[firsts].starts
        greatest = np.zeros(len(firsts))
        np.maximum.at(greatest, self._codes, np.abs(reach))
        needed = 2 + np.log(ERROR_SHARE * request.precision) / np.log(greatest / np.pi)
        self._terms = np.minimum(needed, TERMS).astype(np.uint8)
        self._rates = np.zeros((self._starts[-1], 2, TERMS))

    def add(self, years: GivenFactors, moments: Floats, team: Team) -> None:
        """`moments[node, payoff, j]` is what the j-th coefficient does to a payoff."""
        members = _served(self._direction, years)
        direction = self._direction * (years.direction is None)
        nodes = np.ascontiguousarray(years.values.factors), years.values.scale
        signed = -moments, moments

        def add(some: slice) -> None:
            team.check()
            for shapes, own in zip(self._shapes, signed, strict=True):
                vector.add_shape_rates(
                    shapes, direction, *nodes, own, members[some], self._terms, self._rates
                )

        team.run(add, slices(len(members), max(CALL_ENTRIES // len(moments), 1)))

    def at(self, ratios: Floats) -> Floats:
        """[borrower, payoff], for sizes that are these shares of the cut."""
        rates, found = np.add.reduceat(self._rates, self._starts[:-1]), np.zeros((len(ratios), 2))
        vector.series_contributions(ratios, self._codes, None, 0, None, None, 1.0, rates, found)
        return found


def _served(direction: Indices, years: GivenFactors) -> Indices:
    if years.direction is None:
        return np.arange(len(direction))
    return np.flatnonzero(direction == years.direction)


def _changes(
    years: GivenFactors, old: Borrowers | None, new: Borrowers, counts: Indices, team: Team
) -> Iterator[tuple[Indices, Complexes, Floats]]:
    """Some borrowers at a time, with the change in the transform and in the mean."""
    served = _served(new.kinds.direction, years)
    if not served.size:
        return
    table, one_factor = years.transforms(), years.direction is not None
    alive = np.flatnonzero(table.any(axis=1))
    nodes, table = years.values, table[alive]
    living = FactorValues(np.ascontiguousarray(nodes.factors[:, alive]), nodes.scale[alive])

    def changes(some: slice) -> tuple[Indices, Complexes, Floats]:
        team.check()
        chosen = served[some]
        pair = None if old is None else old[chosen], new[chosen]
        means = pair[1].at(nodes, one_factor).means()
        if pair[0] is not None:
            means -= pair[0].at(nodes, one_factor).means()
        values = np.zeros((len(chosen), table.shape[1]), np.complex128)
        if alive.size:
            _fill(values, table, pair, counts[chosen], living, years)
        return chosen, values, counts[chosen] * np.einsum("nk,k->n", means, years.masses)

    entries = new.losses.shape[1] * max(len(nodes.scale), table.shape[1])
    yield from team.map(changes, slices(len(served), max(CALL_CHANCES // entries, 1)))


def _fill(
    values: Complexes,
    table: Complexes,
    pair: tuple[Borrowers | None, Borrowers],
    counts: Indices,
    nodes: FactorValues,
    years: GivenFactors,
) -> None:
    """values[borrower, point] = the sum over nodes of table x ((F_new / F_old)^count - 1)."""
    (old, new), span, one_factor = pair, years.span, years.direction is not None
    after = new.at(nodes, one_factor)
    if old is None and not new.is_linked and counts.max() == 1:
        # The sum over the nodes is then one product of matrices.
        by_state = times(after.chances.reshape(-1, len(table)), table.view(np.float64))
        excesses = after.state_excesses(span)
        np.einsum(
            "nsj,nsj->nj", by_state.view(complex).reshape(excesses.shape), excesses, out=values
        )
        return
    before = None if old is None else old.at(nodes, one_factor).excesses(span)
    for n, ratio in enumerate(after.excesses(span)):
        if before is not None:
            factor = next(before)
            ratio -= factor
            factor += complex(1, TINY)
            ratio /= factor
        own = ratio if counts[n] == 1 else special.expm1(counts[n] * special.log1p(ratio))
        own *= table
        own.sum(axis=0, out=values[n])


def _shapes(old: Borrowers, new: Borrowers) -> tuple[Indices, Indices]:
    """A code for borrowers that differ only in size, and where each code first stands."""
    every, kinds = np.arange(len(old)), old.kinds
    if old.losses.shape[1] > 2 or kinds.base.any():
        return every, every
    codes, firsts = distinct(kinds.levels[:, 0], kinds.slope, kinds.direction)
    codes, firsts = distinct(new.kinds.levels[:, 0], new.kinds.slope, codes)
    if not old.is_linked:
        return codes, firsts
    links = new.links[new.starts[:-1]]
    return distinct(links[:, 0], links[:, 1], np.where(np.diff(old.starts) > 1, -1 - every, codes))


def _kernel_shapes(borrowers: Borrowers, sizes: Floats) -> vector.Shapes:
    """Each borrower as a shape of size one."""
    losses = borrowers.losses / np.repeat(sizes, np.diff(borrowers.starts))[:, None]
    kinds, shapes = borrowers.kinds, (np.arange(len(sizes)), borrowers.starts)
    return vector.Shapes(kinds.levels, kinds.slope, kinds.base, *shapes, losses, borrowers.links)

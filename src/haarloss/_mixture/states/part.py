"""M(s | node) of some obligors of a `StateBook`, and its adjoint.

As in `product`, small obligors enter through a series and large ones directly. Every factor is
divided by its value at the real point s = damping, and those values go into the node's weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._inversion.protocol import ERROR_SHARE, Request
from ..._kernels import LANES, TERMS, aligned_zeros, vector
from ..._team import Team, slices
from ..._types import Floats, Indices
from ..book import COUNTLESS
from ..probit import FactorValues
from ..product.layout import FIXED
from ..product.product import POINT_WORK, TILE_ROWS, Span, Tile
from ..product.series import (
    JUDGED_BAND,
    LISTING_SERIES_LIMIT,
    SERIES_LIMIT,
    TIGHT_PRECISION,
    TIGHT_SERIES_LIMIT,
    by_direction,
)
from .book import DirectValues, StateBook, runs_of

# Nanoseconds at one node: for a threshold of a kind, and for a state of a shape.
THRESHOLD_WORK = 3.0
SHAPE_WORK = 1.5
# The logarithm of the greatest weight, which leaves room for a product of a few.
MOST_LOG_WEIGHT = 600.0
# The shapes x nodes of one kernel call, so that Ctrl-C is seen within about 50 ms.
CALL_ENTRIES = 2**22


class Split:
    """A book cut for one request into `large` obligors, and the power sums of the others."""

    def __init__(self, book: StateBook, request: Request, lists_outcomes: bool) -> None:
        self.book, self.request = book, request
        limit = LISTING_SERIES_LIMIT if lists_outcomes else SERIES_LIMIT
        self._limit = limit if request.precision >= TIGHT_PRECISION else TIGHT_SERIES_LIMIT
        self.cut = self._limit / float(np.hypot(request.contour.damping, request.contour.bandwidth))
        large = np.flatnonzero(np.abs(book.sizes) > (np.inf if book.granular else self.cut))
        # The greatest first, since they make a product die out soonest.
        self.large = large[np.argsort(-np.abs(book.sizes[large]), kind="stable")]

    def parts(self, directions: list[int]) -> list[tuple[Indices, Indices]]:
        """The shapes and the large obligors of each of some directions."""
        book, count = self.book, len(self.book.space.directions)
        shapes = by_direction(book.kinds.direction[book.shapes.kinds], count)[1]
        order, large = by_direction(book.directions(self.large), count)
        return [(book.by_kind[shapes[k]], self.large[order[large[k]]]) for k in directions]

    def small(self) -> "Small":
        """The power sums."""
        book = self.book
        sums = np.zeros((len(book.counts), TERMS))
        if book.granular:
            sums[:, 0] = np.bincount(book.codes, book.sizes, len(sums)) / self.cut
            return Small(np.full(len(sums), COUNTLESS), sums, np.ones(len(sums), np.uint8))
        sizes = book.sizes.copy()
        sizes[self.large] = 0
        vector.power_sums(sizes, book.codes, None, 0, None, None, self.cut, sums)
        # Odd powers of signed sizes may cancel, so the terms are counted from the greatest size.
        greatest = np.zeros(len(sums))
        np.maximum.at(greatest, book.codes, np.abs(sizes))
        falls = np.log(JUDGED_BAND * self._limit / np.pi * greatest / self.cut + 1e-300)
        needed = 2 + np.log(ERROR_SHARE * self.request.precision) / falls
        return Small(book.counts, sums, np.minimum(needed, TERMS).astype(np.uint8) * (greatest > 0))

    def by_row(self, rates: Floats, large: list[tuple[Indices, Floats]]) -> Floats:
        """[row, function], from the facilities' `rates` and what some large obligors' rows get."""
        facilities, sizes = self.book.rows
        sizes = np.where(np.abs(sizes) > self.cut, 0.0, sizes)
        found = np.zeros((len(sizes), 2))
        rates *= self.cut
        vector.series_contributions(sizes, facilities, None, 0, None, None, self.cut, rates, found)
        for obligors, own in large:
            found[runs_of(self.book.starts, obligors)[1]] = own
        return found

    def no_rates(self) -> Floats:
        """Zeros as [facility, function, term]."""
        return np.zeros((len(self.book.shapes.losses), 2, len(FIXED.degrees)))


@dataclass(frozen=True)
class Small:
    """By shape: its obligors, the power sums of the small ones, and the terms that those need."""

    counts: Floats
    sums: Floats
    terms: NDArray[np.uint8]


class Part:
    """Some `shapes`, with their `large` obligors. Values below `floor` count as zero.

    With `one_factor`, they all have one direction, and nodes give only its factor.
    """

    def __init__(
        self, split: Split, shapes: Indices, large: Indices, floor: float, one_factor: bool
    ) -> None:
        self.split, self.shapes, self.large = split, shapes, large
        self.floor, self.one_factor = floor, one_factor
        book = split.book
        self.direct = book.losses.direct(book, large) if len(large) else None
        self.direction = np.zeros_like(book.kinds.direction) if one_factor else book.kinds.direction
        states, kinds = book.shapes.losses.shape[1], min(len(shapes), len(book.kinds.slope))
        self.node_cost = states * (THRESHOLD_WORK * (kinds + len(large)) + SHAPE_WORK * len(shapes))

    def cost(self, nodes: int) -> float:
        """About the nanoseconds of its transform at so many nodes."""
        per_point = POINT_WORK + (0.0 if self.direct is None else self.direct.cost)
        return nodes * (self.node_cost + per_point * self.split.request.contour.points)

    def runs(self, nodes: int) -> list[Indices]:
        """The shapes, in runs that are short at so many nodes."""
        most = max(CALL_ENTRIES // max(nodes, LANES), 1)
        return [self.shapes[some] for some in slices(len(self.shapes), most)]


class PartValues:
    """A part at some weighted nodes. It is also a sector's `SectorValues`."""

    def __init__(self, part: Part, small: Small, values: FactorValues, weights: Floats) -> None:
        self.part, self._small, self.values, self.weights = part, small, values, weights
        split, damping = part.split, part.split.request.contour.damping
        self._nodes = split.book.kernel_shapes, part.direction, values.factors, values.scale
        found = [
            vector.sum_shapes(*self._nodes, weights, run, small.counts, small.sums, small.terms)
            for run in part.runs(len(weights))
        ]
        self._series = sum((series for series, _ in found[1:]), found[0][0])
        # The weighted mean loss by direction, and the mean loss by node.
        self.expected = split.cut * sum((means for _, means in found[1:]), found[0][1])
        self.means = split.cut * self._series[0]
        real_powers = (-damping * split.cut) ** np.arange(1, TERMS + 1)
        log_scale = np.einsum("j,jk->k", real_powers, self._series[:TERMS])
        self._direct: DirectValues | None = None
        if part.direct is not None:
            self._direct = direct = part.direct.at(values, damping, part.one_factor)
            means = direct.means
            directions = split.book.directions(part.large) * (not part.one_factor)
            by_obligor = np.einsum("nk,k->n", means, weights)
            self.expected += np.bincount(directions, by_obligor, len(self.expected))
            self.means += means.sum(axis=0)
            log_scale += direct.log_scale
        self._scaled_weights = weights * np.exp(np.minimum(log_scale, MOST_LOG_WEIGHT))

    @property
    def log_none(self) -> Floats:
        """log P(every obligor stays in its base state | node)."""
        return np.asarray(np.minimum(self._series[TERMS], 0))

    def reals(self) -> tuple[Floats, float]:
        """The mean loss at each node. That all default is no outcome of its own."""
        return self.means, 0.0

    def shared(self, span: Span) -> None:
        """Nothing is shared among scales."""

    def transforms(self, span: Span, shared: Floats | None, team: Team) -> Floats:
        """weight x M(s | node), as [node, block, row]."""
        return self.sums(span, np.arange(len(self.weights)), len(self.weights), team)

    def sums(self, span: Span, groups: Indices, count: int, team: Team) -> Floats:
        """The weighted sum over each of `count` groups of nodes, as [group, block, row]."""
        totals = np.zeros((count, len(span), 2 * LANES))
        for tile in self._tiles(span, team):
            vector.collect(tile.values, tile.alive, groups[tile.node :], totals)
        return totals

    def on_span(
        self, span: Span, functions: Floats, others: Floats | None, team: Team
    ) -> tuple[Floats, Floats]:
        """As `Adjoint.on_span`: the large obligors' rows, and the moments of the series."""
        large, moments = self.of_constants(np.zeros(2), self.weights)
        for tile in self._tiles(span, team):
            held = tile.values, tile.alive
            if others is not None:
                vector.weigh_tile(*held, others[tile.node :])
            if self._direct is not None:
                large += self._direct.contributions(tile, span, functions, team)
            cut = self.part.split.cut
            vector.series_moments(*held, span.points, functions, cut, moments[tile.node :])
        return large, moments

    def of_constants(self, constants: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """The same for constant functions, if the nodes have these `masses` in the whole."""
        moments = np.zeros((len(masses), 2, TERMS))
        moments[:, :, 0] = np.outer(masses, constants)
        means = np.empty(0) if self._direct is None else self._direct.facility_means(masses)
        return np.outer(means, constants), moments

    def add_rates(self, moments: Floats, rates: Floats) -> None:
        """Add to `rates[facility, function, term]`."""
        for run in self.part.runs(len(moments)):
            vector.add_shape_rates(*self._nodes, moments, run, self._small.terms, rates)

    def _tiles(self, span: Span, team: Team) -> Iterator[Tile]:
        part, blocks = self.part, len(span)
        for nodes in slices(len(self.weights), TILE_ROWS // blocks):
            count = nodes.stop - nodes.start
            values, alive = (
                aligned_zeros(blocks, count, 2 * LANES),
                np.empty((blocks, count), np.uint8),
            )
            team.check()
            series = self._scaled_weights, self._series, nodes.start, part.split.cut
            vector.start_scaled(values, alive, part.floor, span.points, *series)
            tile = Tile(values, alive, nodes.start)
            if self._direct is not None:
                self._direct.multiply(tile, span, part.floor, team)
            yield tile

"""M(s) on a contour: the conditional product at every node, in tiles that fit the cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._inversion.protocol import Contour
from .._kernels import LANES, TERMS, aligned_zeros, vector
from .._mixture.product import logarithm
from .._team import Team, slices
from .._types import Complexes, Floats
from .book import Book
from .direct import RANDOM_COST, Direct
from .rule import Rule

Result = TypeVar("Result")

# Rows of a tile: 256 kB, which stays in a level-2 cache.
TILE_ROWS = 512
# Blocks of a tile. Rotating exp(-s size) further than this from its anchor loses digits.
TILE_BLOCKS = 12
# Nodes whose conditional PDs are tabulated together, and the most entries of that table.
CHUNK_NODES, CHUNK_ENTRIES = 1024, 2**21
# Names per kernel call, so that Ctrl-C is seen within about 50 ms.
CALL_NAMES = 2**13
# Nanoseconds that the cap on work charges: per name, point and node; per point and node for
# the series; and per class and node. They are constants so that no result depends on a clock.
NAME_WORK, POINT_WORK, CLASS_WORK = 0.12, 3.0, 30.0
# Below this much work, starting threads costs more than it saves.
LEAST_SHARED_WORK = 1e6
# Threads that finish tiles faster than this spend the gain on waiting for the GIL.
LEAST_SHARED_TILE = 1e5
# The FFT's rounding grows with the count of defaults, and matters only at the lowest frequencies.
# So the first block is always a direct product. Later blocks count this much less in a CDF.
LATER_BLOCKS = 1 / LANES
# The most values of logarithms that a chunk holds: 32 MB.
LOGARITHM_ENTRIES = 2**21
# The share of steep names is judged from this many names, and as many nodes.
PROBES = 48
# Tabulating a name's exp(-s size) costs as much as using it at this many nodes.
TABLE_NODES = 4


@dataclass(frozen=True)
class Chunk:
    """Some consecutive nodes, with their conditional PDs [row, node] and series [term, node].

    Where `logarithms` stand for the mild direct names, `steep` has their PDs set to zero.
    """

    nodes: slice
    pd: Floats
    series: Floats | None
    logarithms: Floats | None = None
    steep: Floats | None = None


@dataclass(frozen=True)
class Tile:
    """weight x M(s | node) as `values[block, node, row]`, for the chunk's nodes from `node` on."""

    values: Floats
    alive: NDArray[np.uint8]
    node: int


class Product:
    """The product over a book on one contour. Names up to `cut` enter through the series.

    Values below `floor` count as zero. `cells`, if given, allows an FFT in place of most of the
    direct product: it is the count of lattice points in a period, or zero without a lattice.
    """

    def __init__(
        self,
        book: Book,
        rule: Rule,
        contour: Contour,
        cut: float,
        floor: float,
        cells: int | None = None,
    ) -> None:
        self.book, self.rule, self.contour = book, rule, contour
        self.cut, self._floor = cut, floor
        chosen = book.series.above(cut)
        self.rows, rows = book.rows_for(chosen)
        self.direct = Direct(book.names, chosen, rows, self.rows.level)
        self._summed = len(chosen) < len(book.names)
        self.blocks = -(-contour.points // LANES)
        most = int(np.clip(CHUNK_ENTRIES // max(len(self.rows), 1), 8, CHUNK_NODES))
        self._chunks = slices(len(rule), most)
        self._spans = slices(self.blocks, TILE_BLOCKS)
        # About the nanoseconds that `evaluate` takes if no product dies out early.
        self.work = self.direct_work = self._work(self._chunks, self.direct.cost)
        self._cells: int | None = None
        if cells is not None and self.blocks > 1:
            self._try_logarithms(cells, min(most, max(LOGARITHM_ENTRIES // contour.points, 2)))

    def evaluate(
        self, team: Team, inspect: Callable[[Chunk], Result]
    ) -> tuple[Complexes, list[Result]]:
        """The weighted sum over each group of nodes, as [group, point].

        Also what `inspect` says of each chunk.
        """
        groups = self.rule.groups

        def add_up(chunk: Chunk, span: slice) -> Floats:
            own = groups[chunk.nodes] - groups[chunk.nodes.start]
            totals = np.zeros((own[-1] + 1, span.stop - span.start, 2 * LANES))
            table = self.tables(span)[0]
            for tile in self.tiles(chunk, span, table, team):
                vector.collect(tile.values, tile.alive, own[tile.node :], totals)
            return totals

        def join(chunk: Chunk, parts: Iterator[Floats]) -> tuple[int, Floats, Result]:
            seen = inspect(chunk)
            return int(groups[chunk.nodes.start]), np.concatenate(list(parts), axis=1), seen

        sums = np.zeros((groups[-1] + 1, self.blocks, 2 * LANES))
        seen = []
        for first, totals, own in self.sweep(add_up, join, team):
            sums[first : first + len(totals)] += totals
            seen.append(own)
        values = np.empty((len(sums), self.blocks, LANES), np.complex128)
        values.real, values.imag = sums[:, :, :LANES], sums[:, :, LANES:]
        return values.reshape(len(sums), -1)[:, : self.contour.points], seen

    def sweep(
        self,
        work: Callable[[Chunk, slice], Floats],
        join: Callable[[Chunk, Iterator[Floats]], Result],
        team: Team,
    ) -> Iterator[Result]:
        """For each chunk, `join` the results of `work` on each span of blocks."""
        sums = self.book.series.sums(self.cut, team) if self._summed else None
        alone = Team(1)
        if self.work < LEAST_SHARED_WORK:
            team = alone
        by_chunk = len(self._chunks) >= min(len(self._spans), 4 * team.workers)
        outer, inner = (team, alone) if by_chunk else (alone, team)
        tile_rows = min(TILE_ROWS, self._chunks[0].stop * TILE_BLOCKS)
        fixed = self.direct.cost if self._cells is None else self.direct.random_cost
        tile_work = tile_rows * LANES * (fixed * NAME_WORK + POINT_WORK)
        by_span = inner if tile_work >= LEAST_SHARED_TILE else alone

        def run(nodes: slice) -> Result:
            chunk = self._chunk(nodes, sums, inner)
            return join(chunk, by_span.map(lambda span: work(chunk, span), self._spans))

        return outer.map(run, self._chunks)

    def points(self, span: slice) -> tuple[float, float, int]:
        """A span of blocks as the kernels take it."""
        return self.contour.damping, self.contour.period, span.start * LANES

    def tables(self, span: slice, slopes: bool = False) -> tuple[Floats | None, Floats | None]:
        """`Direct.tables` on a span, if there are random losses among the direct names."""
        if self.direct.parts is None:
            return None, None
        return self.direct.tables(self.points(span), span.stop - span.start, slopes)

    def tiles(self, chunk: Chunk, span: slice, table: Floats | None, team: Team) -> Iterator[Tile]:
        """The finished tiles of one chunk and span. Each overwrites the one before."""
        blocks, points, floor = span.stop - span.start, self.points(span), self._floor
        weights, pd = self.rule.weights[chunk.nodes], chunk.pd
        logarithms, fixed_pd = None, pd
        if span.start and chunk.steep is not None:
            logarithms, fixed_pd = chunk.logarithms, chunk.steep
        runs = self.direct.runs if fixed_pd.size else []
        most = min(TILE_ROWS // blocks, len(weights))
        space = aligned_zeros(blocks * most * 2 * LANES)
        for nodes in slices(len(weights), most):
            node, count = nodes.start, nodes.stop - nodes.start
            values = space[: blocks * count * 2 * LANES].reshape(blocks, count, 2 * LANES)
            alive = np.empty((blocks, count), np.uint8)
            team.check()
            vector.start(
                values, alive, floor, points, weights, chunk.series, node, self.cut, logarithms
            )
            for run in runs:
                for first in range(0, len(run.sizes), CALL_NAMES):
                    team.check()
                    some = slice(first, first + CALL_NAMES)
                    counts = None if run.counts is None else run.counts[some]
                    names = run.sizes[some], run.rows[some], counts, run.bundled
                    vector.multiply(values, alive, floor, points, fixed_pd, node, *names)
            if table is not None:
                rows = self.direct.random_rows
                vector.multiply_tabulated(values, alive, floor, table, pd, node, rows)
            yield Tile(values, alive, node)

    def means(self, chunk: Chunk) -> Floats:
        """E[L | node], exactly as the product has it."""
        weights = np.bincount(self.direct.rows, self.direct.means, len(chunk.pd))
        means: Floats = np.einsum("r,rk->k", weights, chunk.pd)
        return means if chunk.series is None else means + self.cut * chunk.series[0]

    def _work(self, chunks: list[slice], cost: float) -> float:
        per_point = len(self.rule) * (cost * NAME_WORK + POINT_WORK)
        per_point += len(chunks) * len(self.direct.random_parts) * RANDOM_COST * NAME_WORK
        return per_point * self.contour.points + len(self.rule) * len(self.rows) * CLASS_WORK

    def _try_logarithms(self, cells: int, most: int) -> None:
        """Turn to the FFT if that is less work."""
        direct, nodes = self.direct, len(self.rule)
        rows, chunks = direct.distinct.rows, slices(nodes, most)
        work = logarithm.POINT_WORK * self.contour.points + logarithm.NAME_WORK * len(rows)
        work = nodes * work + self._work(chunks, direct.cost / self.blocks + direct.random_cost)
        if work >= self.work:
            return
        some = self.rows[rows[:: -(-len(rows) // PROBES)]]
        pd = self.book.copula.conditional_pd(some, self.rule.states[:: -(-nodes // PROBES)])
        steep = logarithm.is_steep(pd, direct.distinct.sizes, self.contour)
        passes = nodes * steep.mean() + len(chunks) * TABLE_NODES * steep.any(axis=1).mean()
        work += passes * direct.cost * NAME_WORK * self.contour.points
        if work < self.work:
            later = slices(self.blocks - 1, TILE_BLOCKS)
            self._spans = [slice(0, 1), *(slice(each.start + 1, each.stop + 1) for each in later)]
            self.work, self._chunks, self._cells = work, chunks, cells

    def _chunk(self, nodes: slice, sums: Floats | None, team: Team) -> Chunk:
        pd = self.book.copula.conditional_pd(self.rows, self.rule.states[nodes])
        series = None if sums is None else self._series(pd, sums)
        if self._cells is None:
            return Chunk(nodes, pd, series)
        names = self.direct.distinct
        steep = pd * logarithm.is_steep(pd, names.sizes, self.contour)
        least = (
            self._floor / (LATER_BLOCKS * len(names.sizes)) / (self.rule.weights[nodes] + 1e-300)
        )
        table = logarithm.logarithms(
            names.sizes,
            names.rows,
            names.counts,
            pd - steep,
            least,
            self.contour,
            self._cells,
            self.blocks * LANES,
            team,
        )
        return Chunk(nodes, pd, series, table, steep if steep.any() else steep[:0])

    def _series(self, pd: Floats, sums: Floats) -> Floats:
        series, layout = np.zeros((TERMS, pd.shape[1])), self.book.series.layout
        vector.series_coefficients(pd, sums, layout.columns, layout.factors, series)
        return series

"""The tables of the sector route: each sector's transform, with its own shock integrated."""

from dataclasses import dataclass, replace

import numpy as np

from ..._inversion.protocol import Request
from ..._kernels import LANES, aligned_zeros
from ..._kernels.matrices import times
from ..._team import Team
from ..._types import Floats, Indices
from ..book import Book
from ..integrators.nodes import Demand
from ..integrators.scale_slices import ScaledNodes
from ..integrators.spacing import line_nodes, widest_steps
from ..moments import line_profile
from ..probit import FactorValues, ProbitCoefficients
from ..product.product import Conditional, Product, Span
from ..product.series import CLASS_WORK, ClassSeries, ClassSet, SmallObligors
from ..structure import atoms
from .smoothing import Smoothing

# Nanoseconds at one point: for an entry of a smoothing matrix, and for a row under a spline.
MATRIX_WORK = 0.15
TAP_WORK = 0.17
# Nanoseconds of Python for one sector's table on one span.
CALL_WORK = 6e4
# The real numbers kept beside each row. Repeats sectors.pxi.
EXTRAS = 4


@dataclass(frozen=True)
class Sector:
    """The obligors of one direction. `coarse` and `size_table` are from the coarse book."""

    direction: int
    classes: ClassSet
    coarse: ProbitCoefficients
    size_table: Floats
    common_std: float
    own_std: float
    steepest: float


class SectorLine:
    """One sector at one scale: the nodes of its factor, and the grid they are smoothed onto."""

    def __init__(
        self, sector: Sector, product: Product, smoothing: Smoothing, scale: float, demand: Demand
    ) -> None:
        self.sector, self.product, self._smoothing = sector, product, smoothing
        self.grid = smoothing.grid(demand.end)
        profile = line_profile(sector.coarse, sector.size_table, lambda y: np.full(len(y), scale))
        steps = widest_steps(profile, demand, width=smoothing.smoothness)
        end = self.grid.node_end
        self._places, self.weights, _ = line_nodes(profile.places, steps, -end, end)
        self.values = FactorValues.of_one(self._places, scale)

    def cost(self, points: int, spans: int) -> float:
        """About the nanoseconds of its table."""
        nodes = len(self.weights)
        per_node = CLASS_WORK * len(self.sector.classes) + MATRIX_WORK * self.grid.rows * points
        return self.product.cost(nodes, points) + nodes * per_node + CALL_WORK * spans

    def prepare(self, small: SmallObligors) -> "SectorTable":
        """Do what all points of the contour share."""
        series = ClassSeries(small, self.sector.classes)
        conditional = self.product.conditional(series, self.values, self.weights)
        matrix = self._smoothing.matrix(self.grid, self._places, self.weights)
        return SectorTable(self, series, conditional, matrix)


@dataclass(frozen=True)
class SectorTable:
    """A line with its conditional PDs, and the `matrix` that smooths it onto its grid."""

    line: SectorLine
    series: ClassSeries
    conditional: Conditional
    matrix: Floats

    def fill(self, span: Span, random_table: Floats | None, out: Floats, team: Team) -> None:
        """Write G(s, u) on a span to `out[row, block, lanes]`."""
        count = len(self.line.weights)
        sums = self.line.product.sums(
            self.conditional, span, random_table, np.arange(count), count, team
        )
        times(self.matrix, sums.reshape(count, -1), out.reshape(len(out), -1))

    def extras(self, book: Book, request: Request) -> Floats:
        """For each row: P(no default), P(all default), the mean loss, and padding."""
        line, by_node = self.line, np.zeros((len(self.line.weights), EXTRAS))
        by_node[:, 0] = np.exp(self.conditional.log_none)
        by_node[:, 2] = means = line.product.means(self.conditional)
        if atoms.may_all_default(book, request):
            classes = line.sector.classes
            counts, total = (
                book.classes.counts[classes.members],
                book.class_means[classes.members].sum(),
            )
            by_node[:, 1] = atoms.all_default(
                classes.coefficients, counts, line.values, means / total
            )
        return times(self.matrix, by_node * line.weights[:, None])


class SliceLines:
    """Every sector's line at one scale, with the rows that each takes in the joint table."""

    def __init__(
        self,
        scaled: ScaledNodes,
        sectors: list[Sector],
        products: list[Product],
        smoothings: list[Smoothing],
    ) -> None:
        self.nodes, self.weight = scaled.nodes, scaled.weight
        demand = replace(scaled.demand, negligible=scaled.demand.negligible / len(sectors))
        self.lines = [
            SectorLine(*each, scaled.scale, demand)
            for each in zip(sectors, products, smoothings, strict=True)
        ]
        ends: Indices = np.cumsum([0] + [line.grid.rows for line in self.lines])
        self.rows = list(map(slice, ends[:-1].tolist(), ends[1:].tolist()))
        self.frames = np.array(
            [line.grid.frame(row) for line, row in zip(self.lines, ends, strict=False)]
        )
        self.row_count = int(ends[-1])

    def table(
        self, tables: list[SectorTable], span: Span, random_tables: list[Floats | None], team: Team
    ) -> Floats:
        """All sectors' G(s, u) on a span, as [row, block, lanes]."""
        out = aligned_zeros(self.row_count, len(span), 2 * LANES)

        def fill(k: int) -> None:
            tables[k].fill(span, random_tables[k], out[self.rows[k]], team)

        team.run(fill, range(len(tables)))
        return out

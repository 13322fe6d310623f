"""The sector route: each sector's own shock is integrated first.

With Y_k = a_k . Z + sqrt(d_k) e_k (see `own_shocks`), the sectors are independent given Z:

    M(s) = E_Z prod_k G_k(s, a_k . Z),    G_k(s, u) = E_e M_k(s | u + sqrt(d_k) e).

Each G_k is tabulated once, so a node of Z costs sectors x points whatever the book holds. Where A
has up to three columns, as with one correlation for all pairs, nothing is sampled.
"""

from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import TypeVar

import numpy as np

from ..._inversion.protocol import Measure, Request
from ..._kernels import LANES, aligned_zeros, vector
from ..._kernels.matrices import times
from ..._team import Team, slices
from ..._types import Complexes, Floats, Indices
from ..book import Book
from ..coarse import CoarseBook
from ..integrators.nodes import Demand, Quadrature
from ..integrators.scale_slices import ScaledNodes, ScaleSlices, factor_axis, scale_ratios
from ..integrators.sobol import Edge, Sobol
from ..integrators.trapezoid import MOST_DIMENSIONS, Trapezoid
from ..moments import PROBES, STRESS, main_axis
from ..own_shocks import OwnShocks
from ..probit import FactorValues
from ..product.adjoint import Adjoint, Partial
from ..product.direct import Direct
from ..product.product import (
    LEAST_SHARED_WORK,
    TILE_BLOCKS,
    Product,
    Span,
    as_complex,
    block_count,
    product_floor,
)
from ..product.series import Cut, SmallObligors, by_direction, classes_by_direction
from ..product.years import Reader, years_of
from ..protocol import Integral
from ..structure.atoms import no_default
from .sector_outcomes import sector_outcomes
from .sector_tables import TAP_WORK, Sector, SectorTable, SliceLines
from .smoothing import CORRECTED_SPECTRUM, SAMPLED_TAPS, Smoothing, Splines, kernel_width

Result = TypeVar("Result")

# The points of a usual sampled contour, by which the first sample is sized.
USUAL_POINTS = 96
# The rows x blocks of a table on one span: 8 MB, which stays in a level-3 cache.
SPAN_ROWS = 2**14
# The nanoseconds of one task of nodes: long beside the cost of handing it out.
CHUNK_WORK = 4e6
# But a task has at least this many nodes for each row of a sector, since contributions give each
# task a table of its own.
CHUNK_NODES_PER_ROW = 8
# Contributions take this many times the transform's own work (benchmarks/many_factors.py).
ADJOINT_COST = 2.5
# The finest precision that a request may ask, which bounds how narrow a kernel can be.
FINEST_PRECISION = 1e-12


class SectorRoute:
    """A `Route` for a book whose directions have these `shocks`."""

    def __init__(
        self, book: Book, coarse: CoarseBook, shocks: OwnShocks, seed: int, workers: int
    ) -> None:
        self.book, self.workers = book, workers
        self.sectors = _sectors(book, coarse, shocks)
        self.loadings = shocks.loadings[[sector.direction for sector in self.sectors]]
        self._common = common = coarse.given_common(shocks.loadings, shocks.stds)
        self.sampled = common.space.dimensions > MOST_DIMENSIONS
        self._axis = axis = main_axis(common)
        self._slices, self.scale_ratios = None, np.zeros(len(PROBES))
        if not book.space.copula.scale_variables:
            self.quadrature = self._quadrature_of(common, axis, seed)
            self.moments = self.quadrature.moments
            return
        scale = float(book.space.copula.scale(STRESS * axis[-1:])[0])
        self.quadrature = self._quadrature_of(common.given_scale(scale), factor_axis(axis), seed)
        self.moments = Edge(common, axis).moments
        self.scale_ratios = scale_ratios(common, axis)
        self._slices = ScaleSlices(common, self.quadrature, self.scale_ratios, book.tol or 1e-4)

    def typical_pd(self, places: Floats) -> Floats:
        """Each class's conditional PD, with the own shocks taking their part of a bad year."""
        common = self._common
        values = common.space.values(self._axis[:, None] * places)
        assert common.shocks is not None
        own = np.outer(common.shocks / np.sqrt(len(self.sectors)), places)
        factors = np.minimum(values.factors + own, places)
        return self.book.classes.coefficients.conditional_pd(FactorValues(factors, values.scale))

    def integrator(self, request: Request) -> "SectorIntegrator":
        """Choose the nodes for a request."""
        demand, team = Demand.of(request, self.book.total), Team(self.workers)
        if self._slices is not None:
            return SectorIntegrator(
                self, request, self._slices.nodes(demand, request.refinement, team)
            )
        nodes = self.quadrature.nodes(demand, request.refinement, team)
        return SectorIntegrator(self, request, [ScaledNodes(1.0, 1.0, demand, nodes)])

    def _quadrature_of(self, common: CoarseBook, axis: Floats, seed: int) -> Quadrature:
        if self.sampled:
            node_cost = TAP_WORK * SAMPLED_TAPS * USUAL_POINTS * len(self.sectors)
            return Sobol(common, axis, seed, node_cost)
        # Each G_k is as smooth as its kernel, so their product is as smooth as a narrower normal.
        widths = [
            kernel_width(each.own_std, each.steepest, FINEST_PRECISION) for each in self.sectors
        ]
        rates = np.einsum("kd,d->k", self.loadings, axis) / widths
        narrow = np.array([each.own_std for each in self.sectors]) < widths
        rates *= np.where(narrow, CORRECTED_SPECTRUM, 1)
        return Trapezoid(common, axis, float(1 / np.sqrt(1 + (rates**2).sum())))


def _sectors(book: Book, coarse: CoarseBook, shocks: OwnShocks) -> list[Sector]:
    """The directions that hold any obligor."""
    count = len(shocks.stds)
    sets = classes_by_direction(book.classes.coefficients, count)
    order, parts = by_direction(coarse.coefficients.direction, count)
    rows, size_table = coarse.coefficients[order], coarse.sizes.table()[order]
    common_stds = np.linalg.norm(shocks.loadings, axis=1).tolist()
    own_stds = shocks.stds.tolist()
    return [
        Sector(
            k,
            sets[k],
            rows[part],
            size_table[part],
            common_stds[k],
            own_stds[k],
            float(rows.slope[part].max()),
        )
        for k, part in enumerate(parts)
        if len(sets[k])
    ]


class SectorIntegrator:
    """An `Integrator` on the sector route."""

    least_defaults = 0.0

    def __init__(self, route: SectorRoute, request: Request, scaled: list[ScaledNodes]) -> None:
        self._route, self._book, self._request = route, route.book, request
        book, sectors, contour = route.book, route.sectors, request.contour
        self._cut = Cut.of(request, book)
        self.node_count = sum(len(each.nodes) for each in scaled)
        self._floor = product_floor(request, self.node_count)
        self._products = self._sector_products()
        # A lattice's finer precision is for its exact step, which sampling cannot find anyway.
        precision = max(request.precision, book.tol or 0) if route.sampled else request.precision
        splines = Splines.of(precision, request.tail, route.sampled)
        self._taps = splines.taps
        smoothings = [
            Smoothing(each.common_std, each.own_std, each.steepest, splines) for each in sectors
        ]
        self._slices = [SliceLines(each, sectors, self._products, smoothings) for each in scaled]
        rows = max(each.row_count for each in self._slices)
        most = int(np.clip(SPAN_ROWS // rows, 1, TILE_BLOCKS))
        self._spans = [Span(contour, each) for each in slices(block_count(contour), most)]
        self._node_cost = TAP_WORK * splines.taps * len(sectors) * contour.points
        self._table_costs = [
            sum(line.cost(contour.points, len(self._spans)) for line in each.lines)
            for each in self._slices
        ]
        self.cost = sum(self._table_costs) + self._node_cost * self.node_count
        self.contribution_cost = ADJOINT_COST * self.cost

    def integrate(self, room: int, team: Team) -> Integral:
        """The transform, and at most `room` of the likeliest outcomes."""
        book, request, route = self._book, self._request, self._route
        design = self._slices[0].nodes.design
        tables = self._prepare(SmallObligors(book, self._cut, team), team)
        extras = [np.vstack([each.extras(book, request) for each in own]) for own in tables]
        lines = self._factor_lines()

        def on_table(index: int, span: Span, table: Floats, team: Team) -> tuple[Floats, Floats]:
            def add_up(chunk: slice) -> tuple[Floats, Floats]:
                totals = np.zeros((design.groups, len(span), 2 * LANES))
                reals = np.zeros((design.groups, 2 + len(route.sectors)))
                nodes = self._node_arguments(index, lines, chunk)
                groups = self._slices[index].nodes.groups[chunk]
                vector.multiply_sectors(
                    table, extras[index], *nodes, groups, self._floor, totals, reals
                )
                return totals, reals

            return self._over_chunks(index, span, add_up, 1.0, team)

        by_span = self._over_tables(tables, on_table, team)
        totals = np.concatenate([sum(each[0] for each in own) for own in by_span], axis=1)
        reals = reduce(iadd, (each[1] for each in by_span[0]))
        expected = reals[:, 2:]
        mass = reduce(iadd, (each.nodes.masses() for each in self._slices))
        by_group = Measure(as_complex(totals, request.contour), mass, expected.sum(axis=1))
        exact = book.expected_by_direction[[sector.direction for sector in route.sectors]]
        mean_error = design.mean_error(expected, exact, request.tail * request.range_end)
        outcomes = sector_outcomes(
            book, request, room, self._slices, tables, extras, lines, self._taps, team
        )
        outcomes = outcomes or no_default(float(reals[:, 0].sum()))
        outcomes = outcomes.with_all_default(book, float(reals[:, 1].sum()), request)
        return Integral(*design.law(by_group), mean_error, outcomes)

    def contributions(self, weights: Complexes, constants: Floats, team: Team) -> Floats:
        """Each sector's adjoint, with the product of all others as the weight of its nodes."""
        adjoint = Adjoint(self._book, self._request.contour, weights, constants)
        small = SmallObligors(self._book, self._cut, team)
        tables, lines = self._prepare(small, team), self._factor_lines()
        sectors = range(len(self._products))

        def on_table(index: int, span: Span, table: Floats, team: Team) -> list[Partial]:
            def spread(chunk: slice) -> tuple[Floats, Floats]:
                others, masses = aligned_zeros(*table.shape), np.zeros(len(table))
                nodes = self._node_arguments(index, lines, chunk)
                vector.spread_other_sectors(table, *nodes, others, masses)
                return others, masses

            others, masses = self._over_chunks(index, span, spread, ADJOINT_COST, team)

            def on_sector(k: int) -> Partial:
                own, rows = tables[index][k], self._slices[index].rows[k]
                product, conditional = own.line.product, own.conditional
                at_nodes = times(own.matrix.T, others[rows].reshape(len(own.matrix), -1))
                at_nodes = at_nodes.reshape(-1, len(span), 2 * LANES)
                found = adjoint.on_span(product, conditional, span, team, at_nodes)
                if not span.blocks.start:
                    node_masses = np.einsum("ry,r->y", own.matrix, masses[rows]) * own.line.weights
                    found += adjoint.of_constants(product, conditional, node_masses)
                return found

            return team.run(on_sector, sectors)

        by_span = self._over_tables(tables, on_table, team)
        rates = small.no_rates(len(small.sums))

        def finish(k: int) -> tuple[Product, Floats]:
            large = []
            for index, own in enumerate(tables):
                whole = reduce(iadd, (by_slice[index][k] for by_slice in by_span))
                members = own[k].series.classes.members
                rates[members] += own[k].series.transposed(own[k].line.values, whole.moments)
                large.append(whole.large)
            return self._products[k], reduce(iadd, large)

        return adjoint.by_facility(
            self._cut.loss, rates, self._shared(team).run(finish, sectors), team
        )

    def read_years(self, read: Reader, team: Team) -> None:
        """Each sector's nodes, with the product of all other sectors as their weight."""
        tables = self._prepare(SmallObligors(self._book, self._cut, team), team)
        lines = self._factor_lines()

        def on_table(index: int, span: Span, table: Floats, team: Team) -> None:
            def spread(chunk: slice) -> tuple[Floats, Floats]:
                others, masses = aligned_zeros(*table.shape), np.zeros(len(table))
                nodes = self._node_arguments(index, lines, chunk)
                vector.spread_other_sectors(table, *nodes, others, masses)
                return others, masses

            others, masses = self._over_chunks(index, span, spread, ADJOINT_COST, team)
            for own, rows in zip(tables[index], self._slices[index].rows, strict=True):
                line = own.line
                at_nodes = times(own.matrix.T, others[rows].reshape(len(own.matrix), -1))
                at_nodes = at_nodes.reshape(-1, len(span), 2 * LANES)
                node_masses = np.einsum("ry,r->y", own.matrix, masses[rows]) * line.weights
                nodes = line.sector.direction, line.values, node_masses
                product = line.product, own.series, own.conditional
                for years in years_of(*nodes, *product, span, at_nodes, team):
                    read(years)

        self._over_tables(tables, on_table, team)

    def _sector_products(self) -> list[Product]:
        book, sectors = self._book, self._route.sectors
        large = book.power_sums.above(self._cut.loss)
        order, parts = by_direction(book.obligors.direction[large], len(book.space.directions))
        # Each sector's line has about a hundred nodes.
        floor = product_floor(self._request, 100 * len(sectors))
        directs = (Direct(book, large[order[parts[sector.direction]]]) for sector in sectors)
        return [
            Product(each, each.coefficients.on_one_factor(), self._cut.loss, floor)
            for each in directs
        ]

    def _shared(self, team: Team) -> Team:
        return team if self.cost >= LEAST_SHARED_WORK else team.alone()

    def _prepare(self, small: SmallObligors, team: Team) -> list[list[SectorTable]]:
        """The tables by slice and sector."""
        lines = [line for each in self._slices for line in each.lines]
        tables = self._shared(team).run(lambda line: line.prepare(small), lines)
        count = len(self._products)
        return [tables[first : first + count] for first in range(0, len(tables), count)]

    def _factor_lines(self) -> list[tuple[Floats, Floats]]:
        """`Nodes.factor_lines` of each slice. Sampled slices share their lines."""
        loadings = self._route.loadings
        if self._route.sampled:
            return [self._slices[0].nodes.factor_lines(loadings)] * len(self._slices)
        return [each.nodes.factor_lines(loadings) for each in self._slices]

    def _node_arguments(
        self, index: int, lines: list[tuple[Floats, Floats]], chunk: slice
    ) -> tuple[Floats, int, Floats, Floats, Indices, Floats, Floats]:
        """Some nodes of a slice, as the kernels take them."""
        own = self._slices[index]
        nodes = own.nodes.lines[chunk], own.nodes.places[chunk], own.nodes.weights[chunk]
        return own.frames, self._taps, *lines[index], *nodes

    def _over_tables(
        self,
        tables: list[list[SectorTable]],
        work: Callable[[int, Span, Floats, Team], Result],
        team: Team,
    ) -> list[list[Result]]:
        """`work` on the table of each slice on each span, as [span][slice]."""
        team = self._shared(team)
        outer, inner = team.alone(), team
        if len(self._spans) >= 4 * team.workers:
            outer, inner = inner, outer

        def on_span(span: Span) -> list[Result]:
            random_tables = inner.run(lambda product: product.random_table(span), self._products)
            found = []
            for index, own in enumerate(self._slices):
                table = own.table(tables[index], span, random_tables, inner)
                team.advance(self._table_costs[index] / len(self._spans))
                found.append(work(index, span, table, inner))
            return found

        return outer.run(on_span, self._spans)

    def _over_chunks(
        self,
        index: int,
        span: Span,
        work: Callable[[slice], tuple[Floats, Floats]],
        cost: float,
        team: Team,
    ) -> tuple[Floats, Floats]:
        """The sums of `work` over chunks of a slice's nodes. It costs so many transforms."""
        own = self._slices[index]
        node_cost = self._node_cost * len(span) / block_count(span.contour)
        fewest = CHUNK_NODES_PER_ROW * own.row_count // len(own.lines)
        chunks = slices(len(own.nodes), max(int(CHUNK_WORK / node_cost), fewest))

        def run(chunk: slice) -> tuple[Floats, Floats]:
            team.check()
            found = work(chunk)
            team.advance(cost * node_cost * (chunk.stop - chunk.start))
            return found

        results = team.map(run, chunks)
        first, second = next(results)
        for more_first, more_second in results:
            first += more_first
            second += more_second
        return first, second

"""The loss of a book as a transform that the inversion can query."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._inversion.protocol import Measure, Request, Support, TransformValues
from .._inversion.requests import MOST_CELLS
from .._kernels import scan
from .._memo import lazy
from .._mixture.integrators.checks import SamplingCheck, TrapezoidCheck
from .._mixture.structure.lattice import nearest_lattice
from .._mixture.structure.peaks import PeakSearch
from .._team import Team
from .._types import Floats
from .atoms import MOST_NAMES, Outcomes, likeliest, log_survival
from .book import Book
from .classes import GRID_SHARE
from .drift import drift_of, seen_losses
from .product import Chunk, Product
from .rule import Quadrature, TooManyNodes, is_sampled
from .shares import shares_of
from .spacing import Demand

# Names up to this over the contour's largest |s| go through the series. Its radius of
# convergence is pi, and the window has all but closed where the 16 terms begin to fall short.
SERIES_LIMIT, TIGHT_SERIES_LIMIT, TIGHT_PRECISION = 2.0, 1.4, 1e-5
# The points of a first contour. Sampling has many nodes, so at a loose tolerance it starts shorter.
# The transform of a few names can fade just where a short contour ends, and rise again beyond it.
USUAL_POINTS, SAMPLED_POINTS, LUMPY_POINTS = 256, 96, 1024
LOOSE_TOL, LUMPY_NAMES = 5e-4, 128
# With more defaults than this to be expected, the chance of none is zero in a double.
SURE_DEFAULTS = 750.0
# Room for listed outcomes: at least, per contour point, and at most.
LEAST_ATOMS, ATOMS_PER_POINT, MOST_ATOMS = 256, 2, 2**20
# A book with more names than can be listed rarely has heavy atoms; they are looked for only
# once a contour of this many points has proved necessary.
LATE_ATOMS_POINTS = 2048
# From this precision on, all the outcomes of a book of so few names are listed.
FEW_NAMES, EXACT_PRECISION = 18, 1e-8
# Exposure times LGD, summed over a borrower's loans, is a few roundings off any lattice.
UNIT_SLACK = 4e-15
# Rounding losses to a lattice may use this share of the tolerance.
ROUNDING_SHARE = 0.2
# A book of up to so many obligors is never rounded: its VaR can be found on an exact outcome.
UNROUNDED_OBLIGORS = 40
# Nanoseconds per listed outcome and node.
ATOM_WORK = 3.0


class CreditTransform:
    """The uncertain part of a book's loss."""

    def __init__(self, book: Book, quadrature: Quadrature, tol: float, workers: int) -> None:
        self.book, self.quadrature, self.workers, self._tol = book, quadrature, workers, tol
        names = book.names
        self.upper = book.total
        self.least = names.least if names.parts is None else 0.0
        self.unit = self.least and scan.common_unit(names.size, self.least, UNIT_SLACK, MOST_CELLS)
        self.support = Support(self.upper, self.upper, self.least, self.unit)
        self.obligor_count = len(names)
        self.max_losses = names.size if names.parts is None else names.parts.table[0]
        self.rounding = 4e-16 * (1 + np.sqrt(min(len(names), 10_000)) / 8)
        self._first_points = USUAL_POINTS
        if is_sampled(book.copula.dimensions):
            self._first_points = SAMPLED_POINTS if tol >= LOOSE_TOL else USUAL_POINTS
        elif len(names) <= LUMPY_NAMES and names.parts is None and tol < LOOSE_TOL:
            self._first_points = LUMPY_POINTS
        self.bias = 0.0 if book.classes.grid is None else GRID_SHARE * tol

    @property
    def mean(self):
        return self.book.mean

    @property
    def expected_losses(self):
        names, parts = self.book.names, self.book.names.parts
        return names.mean * names.pd if parts is None else parts.means * names.pd[parts.owners]

    def first_points(self, tail):
        return self._first_points

    def guess(self, tail: float) -> float:
        """The mean loss in a year as bad as `tail`, with a margin for the largest names."""
        profile, names = self.quadrature.profile, self.book.names
        place = -special.ndtri(tail)
        mean = float(np.interp(max(place, 0) + 0.1, profile.places, profile.mean))
        spread = np.sqrt(np.interp(place, profile.places, profile.variance))
        large = self.book.series.large
        giant = names.mean[large].max(initial=0, where=names.pd[large] > tail / 2)
        usual = np.interp(min(place, 2.0), profile.places, profile.mean) * self.book.total
        return float(max((mean + 1.1 * spread) * self.book.total, giant + usual))

    def plan(self, request: Request) -> "CreditJob":
        """Choose the nodes and the direct names for a request."""
        return CreditJob(self, request)

    def rounded(self) -> "CreditTransform | None":
        """The same loss on a nearby lattice, if there is one."""
        names = self.book.names
        if names.parts is not None or len(names) <= UNROUNDED_OBLIGORS:
            return None
        lattice = nearest_lattice(names.size, ROUNDING_SHARE * self._tol)
        if lattice is None:
            return None
        book = self.book.with_losses(lattice.losses, Team(self.workers))
        # The nodes do not depend on so small a change of the losses.
        rounded = CreditTransform(book, self.quadrature, self._tol, self.workers)
        rounded.bias += lattice.move
        return rounded

    @lazy
    def combs(self) -> PeakSearch:
        """The search for revivals past a contour."""
        book = self.book
        names, copula = book.names, book.copula
        normals = np.outer(self.quadrature.axis, [0.5, 3.0])
        pd = copula.conditional_pd(book.classes.rows, copula.states(normals))
        weights = np.ascontiguousarray(pd * (1 - pd))
        sizes, blurs = names.size, None
        if names.parts is not None:
            parts, starts = names.parts, names.parts.starts[:-1]
            ends = parts.table[2] > 1
            sizes = np.add.reduceat(np.where(ends, parts.table[0], parts.means), starts)
            blurs = np.where(ends, 0, parts.stds / book.total)
            blurs = np.sqrt(np.add.reduceat(blurs**2, starts)) * book.total
            weights += 1e-3 * pd
        return PeakSearch(sizes, blurs, book.classes.codes, weights, self.workers)

    @lazy
    def counts(self) -> Floats:
        """The names in each class."""
        profile, classes = self.quadrature.profile, self.book.classes
        defaults = np.interp(special.ndtri(self._tol), profile.places, profile.decay[:, -1])
        if classes.grid is not None and defaults < -np.log(self._tol):
            return self.book.series.spread_counts()
        # On a grid this is rough, but then P(L = 0) is below the tolerance.
        return classes.counts


class CreditJob:
    """One request, planned."""

    def __init__(self, transform: CreditTransform, request: Request) -> None:
        self._transform, self._request = transform, request
        book, contour = transform.book, request.contour
        demand = Demand(
            contour.bandwidth * book.total * (4 if request.complete else 1),
            request.range_end / book.total,
            request.negligible,
            request.range_start / book.total,
            request.tail,
        )
        try:
            rule = transform.quadrature.rule(demand, request.refinement)
        except TooManyNodes:
            self.cost = self.contribution_cost = np.inf
            return
        limit = SERIES_LIMIT if request.precision >= TIGHT_PRECISION else TIGHT_SERIES_LIMIT
        cut = limit / np.hypot(contour.damping, contour.bandwidth)
        floor = 0.1 * request.negligible * np.exp(-contour.damping * request.range_end) / len(rule)
        cells = request.cells if request.unit else 0
        self.product = Product(book, rule, contour, cut, floor, cells)
        self.room = 0
        if not request.complete and (
            len(book.names) <= MOST_NAMES or contour.points >= LATE_ATOMS_POINTS
        ):
            self.room = int(np.clip(ATOMS_PER_POINT * contour.points, LEAST_ATOMS, MOST_ATOMS))
        if self.room and len(book.names) <= FEW_NAMES and request.precision <= EXACT_PRECISION:
            self.room = max(self.room, 2 ** (len(book.names) + 1))
        self.cost = self.product.work + ATOM_WORK * self.room * len(rule)

        self.contribution_cost = max(self.cost, self.product.direct_work)

    def contributions(self, weights, constants):
        return shares_of(self.product, weights, constants, Team(self._transform.workers))

    def atom_contributions(self, atoms, amounts):
        names = self._transform.book.names
        losses = atoms.defaults(amounts, len(names)) * names.size
        if names.parts is None:
            return losses
        by_part = np.zeros(names.parts.starts[-1])
        by_part[names.parts.starts[:-1]] = losses
        return by_part

    def evaluate(self) -> TransformValues:
        """Evaluate the product, and list the likeliest outcomes."""
        transform, rule = self._transform, self.product.rule
        team = Team(transform.workers)
        values, views = self.product.evaluate(team, self._inspect)
        means, log_none, log_all = np.hstack([by_node for by_node, _ in views])
        seen = [losses for _, losses in views if losses]
        count = len(values)
        mass = np.bincount(rule.groups, rule.weights, count).astype(float)
        mean = np.bincount(rule.groups, rule.weights * means, count).astype(float)
        law = Measure(values.sum(axis=0)[None], rule.weights.sum()[None], mean.sum()[None])
        checks = None
        if rule.contrasts is not None:
            contrasts = rule.contrasts[:, :count]
            checks = Measure(
                np.einsum("cg,gj->cj", contrasts, values), contrasts @ mass, contrasts @ mean
            )
            checks = (
                SamplingCheck(checks)
                if rule.orders is None
                else TrapezoidCheck(checks, rule.orders)
            )
        atoms = self._atoms(log_none, log_all, team)
        profile = transform.quadrature.profile
        least, usual = np.interp([rule.begin, 0.5], profile.places, profile.decay[:, -1])
        hidden, rebound = transform.combs.beyond(
            self._request, least / (usual or np.inf), self.cost
        )
        drift = 0.0
        if seen:
            tail_loss = self._request.tail * self._request.range_end
            drift = drift_of(transform.book, rule, seen, tail_loss)
        return TransformValues(law, atoms, hidden, checks, drift, rebound)

    def _inspect(self, chunk: Chunk) -> tuple[Floats, dict[int, Floats]]:
        """At each node: the mean loss, log P(no default) and log P(all default). Then the losses
        that the nodes see, unless the model is too plain for a rule to miss any."""
        transform, book = self._transform, self._transform.book
        seen = np.full((3, chunk.pd.shape[1]), -np.inf)
        seen[0] = self.product.means(chunk)
        pd = chunk.pd[: len(book.classes)]
        few = np.einsum("c,ck->k", transform.counts, pd) < SURE_DEFAULTS
        seen[1, few] = np.einsum("c,ck->k", transform.counts, log_survival(pd[:, few])).clip(max=0)
        if book.names.parts is None and book.classes.grid is None:
            near = pd.min(axis=0) > 0.5
            seen[2, near] = np.einsum("c,ck->k", transform.counts, np.log(pd[:, near]))
        if book.copula.dimensions <= 1 and book.copula.dof is None:
            return seen, {}
        return seen, seen_losses(book, self.product.rule, chunk.nodes, pd)

    def _atoms(self, log_none: Floats, log_all: Floats, team: Team) -> Outcomes:
        book, rule, request = self._transform.book, self.product.rule, self._request
        found = None
        if self.room:
            reach = min(1.3 * request.range_end, request.contour.period)
            found = likeliest(book, rule, log_none, reach, self.room, request.negligible, team)
        if found is None:
            found = Outcomes(np.zeros(1), (rule.weights * np.exp(log_none)).sum()[None])
        everyone = float((rule.weights * np.exp(log_all)).sum())
        listed = found.names is not None and len(found.names) == len(book.names)
        if everyone > request.negligible and not listed and book.total < request.contour.period:
            losses, masses = np.append(found.losses, book.total), np.append(found.masses, everyone)
            return replace(found, losses=losses, masses=masses)
        return found

"""The loss of a book as a transform that the inversion can query."""

import numpy as np
from scipy import special

from .._inversion.protocol import Atoms, Request, Support, TransformValues
from .._inversion.requests import MOST_CELLS
from .._kernels import scan
from .._memo import lazy
from .._team import Team
from .._types import Complexes, Floats
from .book import Book
from .classes import GRID_SHARE
from .integrators.nodes import TooManyNodes
from .protocol import Integrator
from .routes.choice import Router, default_tol
from .structure.atoms import MOST_OBLIGORS, Outcomes
from .structure.peaks import PeakSearch

# The points of a first contour (benchmarks/sweep.py).
USUAL_POINTS = 256
# Sampling has many nodes, so at a loose tolerance it starts shorter.
SAMPLED_POINTS = 96
LOOSE_TOL = 5e-4
# The transform of a few obligors can fade just where a short contour ends, and rise again beyond.
LUMPY_POINTS = 1024
LUMPY_OBLIGORS = 128
# Room for listed outcomes: at least, per contour point, and at most.
LEAST_ATOMS = 256
ATOMS_PER_POINT = 2
MOST_ATOMS = 2**20
# A book with more obligors than can be listed rarely has heavy atoms. They are looked for only
# once a contour of this many points has proved necessary.
LATE_ATOMS_POINTS = 2048
# From this precision on, all the outcomes of a book of so few obligors are listed.
EXACT_PRECISION = 1e-8
FEW_OBLIGORS = 18
# Exposure times LGD, summed over a borrower's loans, is a few roundings off any lattice.
UNIT_SLACK = 4e-15
# Rounding losses to a lattice may use this share of the tolerance.
ROUNDING_SHARE = 0.2
# A book of up to so many obligors is never rounded: its VaR can be found on an exact outcome.
UNROUNDED_OBLIGORS = 40
# Nanoseconds per listed outcome and node.
ATOM_WORK = 3.0
# The search for peaks looks at a usual year and a bad one: these places on the main axis.
PEAK_PLACES = np.array([0.5, 3.0])
# A random LGD varies even where default is certain, as if the count of defaults had this share
# of its mean for a variance.
RANDOM_LOSS_WEIGHT = 1e-3


class MixtureTransform:
    """A `LossTransform`: the uncertain part of a book's loss, without a search for its atoms."""

    def __init__(self, book: Book, router: Router, tol: float | None) -> None:
        """Without a `tol`, it is the default for the route."""
        self.book, self.router, self.route = book, router, router.route(book)
        self.tol = tol = tol or default_tol(self.route.sampled)
        self.workers = router.workers
        self.rounding = 4e-16 * (1 + min(len(book.obligors), 10_000) ** 0.5 / 8)
        self.bias = 0.0 if book.classes.grid is None else GRID_SHARE * tol

    @lazy
    def support(self) -> Support:
        """From zero to the book's total."""
        return Support(self.book.total, self.book.total)

    @property
    def mean(self) -> float:
        """E[L]."""
        return self.book.mean

    def first_points(self, tail: float) -> int:
        """The contour points with which to start."""
        return SAMPLED_POINTS if self.route.sampled and self.tol >= LOOSE_TOL else USUAL_POINTS

    def guess(self, tail: float) -> float:
        """The mean loss in a year as bad as `tail`, with a margin for what else varies."""
        return self.route.moments.quantile(tail) * self.book.total

    def plan(self, request: Request) -> "MixturePlan":
        """Choose the nodes and the direct obligors for a request."""
        return MixturePlan(self, request)

    def room(self, request: Request) -> int:
        """How many outcomes to list."""
        return 0

    def beyond(self, request: Request, integrator: Integrator, cost: float) -> tuple[float, float]:
        """The `truncation_error` and the `rebound` of a contour."""
        return 0.0, 1.0


class BookTransform(MixtureTransform):
    """A `PortfolioTransform`: the same, with the structure that single obligors bring."""

    @lazy
    def support(self) -> Support:
        """From the least loss to the book's total, and on a lattice if there is one."""
        severity = self.book.severity
        least = severity.least
        unit = least and scan.common_unit(severity.max_losses, least, UNIT_SLACK, MOST_CELLS)
        return Support(severity.total, severity.total, least, unit)

    @property
    def obligor_count(self) -> int:
        """How many obligors can lose money."""
        return len(self.book.obligors)

    @property
    def expected_losses(self) -> Floats:
        """The expected loss of each facility."""
        facilities = self.book.severity.facilities
        return np.asarray(facilities.means * self.book.obligors.pd[facilities.owners])

    @property
    def max_losses(self) -> Floats:
        """The most that each facility can lose."""
        return self.book.severity.facilities.max_losses

    def first_points(self, tail: float) -> int:
        """More for a lumpy book."""
        is_lumpy = self.obligor_count <= LUMPY_OBLIGORS and self.book.severity.least > 0
        if is_lumpy and not self.route.sampled and self.tol < LOOSE_TOL:
            return LUMPY_POINTS
        return super().first_points(tail)

    def guess(self, tail: float) -> float:
        """At least the loss of a bad year in which the largest likely obligor defaults."""
        book, moments = self.book, self.route.moments
        large = book.power_sums.large
        giant = book.severity.means[large].max(initial=0, where=book.obligors.pd[large] > tail / 2)
        usual = np.interp(min(-special.ndtri(tail), 2.0), moments.places, moments.mean)
        return max(super().guess(tail), float(giant + usual * book.total))

    def rounded(self) -> "BookTransform | None":
        """The same loss on a nearby lattice, if there is one."""
        if self.obligor_count <= UNROUNDED_OBLIGORS:
            return None
        found = self.book.severity.rounded(ROUNDING_SHARE * self.tol)
        if found is None:
            return None
        severity, move = found
        book = self.book.with_severity(severity, Team(self.workers))
        transform = BookTransform(book, self.router, self.tol)
        transform.bias += move
        return transform

    def room(self, request: Request) -> int:
        """How many outcomes to list."""
        count, points = self.obligor_count, request.contour.points
        if request.complete or (count > MOST_OBLIGORS and points < LATE_ATOMS_POINTS):
            return 0
        room = min(max(ATOMS_PER_POINT * points, LEAST_ATOMS), MOST_ATOMS)
        if count <= FEW_OBLIGORS and request.precision <= EXACT_PRECISION:
            return max(room, 2 << count)
        return room

    def beyond(self, request: Request, integrator: Integrator, cost: float) -> tuple[float, float]:
        """What the search for near-lattice peaks finds past the contour."""
        if request.complete:
            return 0.0, 1.0
        return self._peaks.beyond(request, integrator.least_defaults, cost)

    @lazy
    def _peaks(self) -> PeakSearch:
        pd = self.route.typical_pd(PEAK_PLACES)
        weights = pd * (1 - pd)
        losses, blurs = self.book.severity.modes()
        if blurs is not None:
            weights += RANDOM_LOSS_WEIGHT * pd
        return PeakSearch(losses, blurs, self.book.classes.codes, weights, self.workers)


class MixturePlan:
    """A `PortfolioPlan`. Its cost is infinite if its nodes would not fit in memory."""

    def __init__(self, transform: MixtureTransform, request: Request) -> None:
        self._transform, self._request = transform, request
        try:
            self._integrator = integrator = transform.route.integrator(request)
        except TooManyNodes:
            self.cost = self.contribution_cost = np.inf
            return
        self._room = transform.room(request)
        self.cost = integrator.cost + ATOM_WORK * self._room * integrator.node_count
        self.contribution_cost = max(self.cost, integrator.contribution_cost)

    def evaluate(self) -> TransformValues:
        """Integrate the product, and list the likeliest outcomes."""
        integrator = self._integrator
        found = integrator.integrate(self._room, Team(self._transform.workers, integrator.cost))
        truncation_error, rebound = self._transform.beyond(self._request, integrator, self.cost)
        return TransformValues(
            found.law, found.outcomes, truncation_error, found.check, found.mean_error, rebound
        )

    def contributions(self, weights: Complexes, constants: Floats) -> Floats:
        """E[L_facility f(L)] as [facility, f], for two test functions."""
        team = Team(self._transform.workers, self._integrator.contribution_cost)
        return self._integrator.contributions(weights, constants, team)

    def atom_contributions(self, atoms: Atoms, amounts: Floats) -> Floats:
        """For each facility, the sum over this plan's `atoms` of its loss there times an amount."""
        assert isinstance(atoms, Outcomes)
        severity = self._transform.book.severity
        facilities = severity.facilities
        by_facility = np.zeros(len(facilities.means))
        # An obligor in a listed outcome has fixed losses only, which are its first facility.
        defaults = atoms.defaults(amounts, len(severity.max_losses))
        by_facility[facilities.firsts] = defaults * severity.max_losses
        return by_facility

"""Quadrature over the systematic variables: along the main axis, and across it."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from .._kernels.matrices import times
from .._memo import lazy
from .._types import Floats, Indices
from .book import Book
from .copula import States
from .sampling import FIRST_SAMPLES, REPLICATES, Samples, Sequences, sampled_nodes
from .sketch import FAR, STRESS, main_axis, profile_of
from .spacing import Demand, Line, first_relevant, widest_steps

# Up to this many dimensions get a product rule; more are sampled across the main axis.
MOST_PRODUCT_DIMENSIONS = 3
# The first step across the main axis, where the integrand is much smoother.
CROSS_STEP = 0.75
# A steep sector needs the first of these over the rate of its score, and starts with the second.
STEEP_CROSS_STEP, LEAST_CROSS_STEP = 1.4, 0.3
# A rule with twice the step that differs by d has an error near d^4 on a normal bump, and d^2 on
# one with poles. The step along the axis is already chosen to resolve; that across it is not.
MAIN_ORDER, CROSS_ORDER = 2.5, 1.6
# The integral along the axis smooths the edge of the tail only for names whose PD rises along it.
# If any lies at an angle with a lower cosine than this, the check across counts nearly in full.
LEAST_COSINE, ASKEW_ORDER = 0.65, 1.15
# Sampled lines are shifted against each other, so their own errors mostly cancel.
SAMPLED_WIDENING, WIDEST_SAMPLED_STEP = 3.0, 1.0
# Fewer samples than this are too skewed for their own scatter to be believed, and it is scaled up.
TRUSTED_SAMPLES = 24
# The most nodes of a product rule, and about the most numbers in any one table of a sampled rule.
# Each keeps a rule to a few hundred megabytes.
MOST_NODES, MOST_SAMPLED = 2**21, 2**22


@dataclass(frozen=True)
class Rule:
    """Weighted nodes, sorted by group. Each row of `contrasts` weighs the groups into a check."""

    weights: Floats
    states: States | Samples
    groups: Indices
    contrasts: Floats | None = None
    orders: Floats | None = None
    begin: float = -np.inf  # where on the main axis the nodes start

    def __len__(self) -> int:
        return len(self.weights)


class TooManyNodes(Exception):
    """A rule would not fit in memory."""


class Quadrature:
    """Makes the rules of one book."""

    def __init__(self, book: Book, seed: int) -> None:
        self._book, self._copula = book, book.copula
        self.sequences = Sequences(book.copula.dimensions, seed)
        self.axis = main_axis(book)
        self.profile = profile_of(book, self.axis)

    def rule(self, demand: Demand, refinement: int) -> Rule:
        """A rule for `demand`, with about 2^refinement times the nodes that it seems to need."""
        dimensions = self._copula.dimensions
        if dimensions == 0:
            return Rule(np.ones(1), States(np.empty((0, 1)), None), np.zeros(1, np.intp))
        steps = widest_steps(self.profile, demand, dimensions > 1)
        # What is cut off may carry the whole book's loss into the mean.
        dropped = 0.1 * demand.negligible * min(demand.reach, 1.0)
        end = min(-special.ndtri(dropped), FAR)
        if is_sampled(dimensions):
            steps = np.minimum(steps * SAMPLED_WIDENING, WIDEST_SAMPLED_STEP) * 2.0 ** (
                -refinement / 8
            )
            return self._sampled(Line(self.profile.places, steps, -end, end), demand, refinement)
        shrink = 2.0 ** (-refinement / dimensions)
        begin = -end
        if demand.start and dimensions == 1 and self.profile.rising:
            begin = min(max(begin, first_relevant(self.profile, demand)), end - 1)
        line = Line(self.profile.places, steps * shrink, begin, end)
        step, cross_order = self._crossing if dimensions > 1 else (1.0, 1.0)
        step *= shrink
        count = int(end / step) + 1
        if refinement and len(line) > MOST_NODES:
            raise TooManyNodes
        places, weights = line.nodes()
        normals, groups = places[None, :], np.arange(len(places)) % 2
        across = np.arange(-count, count + 1) * step
        density = np.exp(-(across**2) / 2) * (step / np.sqrt(2 * np.pi))
        for dimension in range(1, dimensions):
            # Long, thin corners hold next to nothing.
            ranked = np.searchsorted(np.sort(density), dropped / len(weights) / (weights + 1e-300))
            if refinement and (len(density) - ranked).sum() > MOST_NODES:
                raise TooManyNodes
            node, cross = np.nonzero(np.outer(weights, density) > dropped / len(weights))
            normals = np.vstack([normals[:, node], across[cross]])
            weights = weights[node] * density[cross]
            groups = groups[node] + (cross % 2 << dimension)
        order = np.argsort(groups, kind="stable")
        # Every pattern of alternating signs is a check: an edge may lie along a diagonal.
        contrasts = reduce(np.kron, [np.array([[1.0, 1], [1, -1]])] * dimensions)[1:]
        orders = np.array([MAIN_ORDER] + [cross_order] * (len(contrasts) - 1))
        states = self._copula.states(times(self.basis, normals[:, order]))
        return Rule(weights[order], states, groups[order], contrasts, orders, begin)

    def _sampled(self, line: Line, demand: Demand, refinement: int) -> Rule:
        count = FIRST_SAMPLES << refinement
        if REPLICATES * count * max(len(line) / 4, len(self.axis)) > MOST_SAMPLED and refinement:
            raise TooManyNodes
        nodes, weights, groups = sampled_nodes(
            self._book, self.profile, self.basis, line, demand, self.sequences.normals(count)
        )
        contrasts = (REPLICATES * np.eye(REPLICATES) - 1) * max(TRUSTED_SAMPLES / count, 1)
        return Rule(weights, nodes, groups, contrasts)

    @lazy
    def _crossing(self) -> tuple[float, float]:
        """The first step across the main axis, and the order of the check on it."""
        rows = self._book.classes.rows
        rows = rows[np.flatnonzero(np.isfinite(rows.level))]
        gradients = self._copula.gradients(rows, STRESS * self.axis)
        along, squares = np.einsum("rd,d->r", gradients, self.axis), (gradients**2).sum(axis=1)
        step = STEEP_CROSS_STEP / np.sqrt(1 + (squares - along**2).max(initial=0))
        aligned = (along >= LEAST_COSINE * np.sqrt(squares)).all()
        return float(
            np.clip(step, LEAST_CROSS_STEP, CROSS_STEP)
        ), CROSS_ORDER if aligned else ASKEW_ORDER

    @lazy
    def basis(self) -> Floats:
        """An orthonormal basis that starts with the main axis: a reflection, so it has no ties."""
        # The factors come in order of rising variance. Sobol's first coordinates are its best.
        reverse = np.eye(len(self.axis))[:, ::-1]
        sign = 1.0 if self.axis[-1] >= 0 else -1.0
        mirror = self.axis + sign * reverse[:, 0]
        return np.asarray(
            sign * (2 * np.outer(mirror, mirror @ reverse) / (mirror @ mirror) - reverse)
        )


def is_sampled(dimensions: int) -> bool:
    """Whether a model with so many systematic variables has them sampled."""
    return dimensions > MOST_PRODUCT_DIMENSIONS


def hermite_rule(count: int, factors: int) -> Rule:
    """The paper's Gauss-Hermite rule, for a book with one factor or none."""
    places, weights = special.roots_hermitenorm(count)
    states = States(np.tile(places, (factors, 1)), None)
    return Rule(weights / np.sqrt(2 * np.pi), states, np.zeros(count, np.intp))

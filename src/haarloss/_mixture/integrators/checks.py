"""The error of a quadrature, from the differences between its estimates."""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

from ..._inversion.protocol import Measure
from ..._kernels import scan
from ..._types import Floats

# Three standard errors would cover 99% of Student's t at 15 degrees. But replicates are skewed,
# and sampling stops when their scatter happens to be low (benchmarks/sector_sweep.py).
STANDARD_ERRORS = 4.0
# A difference of two rules swings through zero within this share of the range (the same sweep).
SWING = 0.08
# The relative error of a tail probability is taken as this many times that of an expected loss.
MEAN_SAFETY = 2.0
# Sampling noise is skewed, so beyond its standard errors it explains a miss of this share of an
# expected loss (the same sweep).
MEAN_SKEW = 0.1
# The marginal PDs that stand for the truth are themselves good to about this.
MEAN_ROUNDING = 1e-11


@dataclass(frozen=True)
class Design:
    """Each row of `contrasts` weighs the groups of nodes into another estimate, less the first.

    The first rows are independent `replicates`. Each later row is a rule of twice the step, and
    has an entry in `orders`: if it changes a value by the share d, the error is d ** order.
    """

    contrasts: Floats = field(default_factory=lambda: np.empty((0, 1)))
    replicates: int = 0
    orders: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def groups(self) -> int:
        """The count of groups."""
        return int(self.contrasts.shape[1])

    def with_alternation(self, order: float) -> "Design":
        """With one more trapezoid rule, whose odd nodes are in a second set of these groups."""
        coarser = np.vstack([np.ones(self.groups), self.contrasts[self.replicates :]])
        contrasts = np.block([[self.contrasts, self.contrasts], [coarser, -coarser]])
        orders = np.concatenate([self.orders, [order], np.minimum(self.orders, order)])
        return Design(contrasts, self.replicates, orders)

    def law(self, by_group: Measure) -> tuple[Measure, "Check | None"]:
        """The sum over all groups, and the check on it."""
        rows = by_group.values, by_group.mass, by_group.mean
        law = Measure(*(np.add.reduce(each, keepdims=True) for each in rows))
        if not len(self.contrasts):
            return law, None
        differences = Measure(*(np.einsum("cg,g...->c...", self.contrasts, each) for each in rows))
        return law, Check(differences, self)

    def mean_error(self, seen: Floats, exact: Floats, tail_loss: float) -> float:
        """A relative error of the tail, from the expected loss of each direction's obligors.

        A sector that seldom loses, and then loses much, may lie where there are few nodes or none.
        All estimates then agree on a tail without it, but its expected loss is visibly missing.
        `seen[group, direction]` is what the nodes find, and the tail holds `tail_loss`.
        """
        seen, exact = seen / tail_loss, exact / tail_loss
        excused = MEAN_ROUNDING * exact
        if self.replicates:
            deviations = np.einsum("cg,gd->cd", self.contrasts[: self.replicates], seen)
            excused = MEAN_SKEW * exact + sampling_error(deviations)
        missed = np.maximum(np.abs(seen.sum(axis=0) - exact) - excused, 0)
        return float(MEAN_SAFETY * (missed / np.maximum(exact, 1)).sum())


@dataclass(frozen=True)
class Check:
    """The `QuadratureCheck` of a design."""

    differences: Measure
    design: Design

    @property
    def sampled(self) -> bool:
        """Whether there are replicates."""
        return self.design.replicates > 0

    def error(self, differences: Floats, scale: Floats) -> Floats:
        """The error of sampling, plus that of each trapezoid rule."""
        replicates = self.design.replicates
        error = trapezoid_error(scale, differences[replicates:], self.design.orders)
        if replicates:
            error += _running_max(sampling_error(differences[:replicates]), 1)
        return error


def sampling_error(deviations: Floats) -> Floats:
    """A few standard errors of the mean of replicates [replicate, ...], from their deviations."""
    count = len(deviations)
    variance = np.einsum("r...,r...->...", deviations, deviations) / (count * (count - 1))
    return np.asarray(STANDARD_ERRORS * np.sqrt(variance))


def trapezoid_error(scale: Floats, differences: Floats, orders: Floats) -> Floats:
    """If twice the step changes a value by the share d, its error is d ** order."""
    radius = ceil(SWING * len(scale))
    error = np.zeros(len(scale))
    for difference, order in zip(differences, orders.tolist(), strict=True):
        relative = _running_max(np.abs(difference) / scale, radius)
        error += np.minimum(relative, 1) ** order
    return scale * error


def _running_max(values: Floats, radius: int) -> Floats:
    out = np.empty(len(values))
    scan.running_maximum(values, radius, out)
    return out

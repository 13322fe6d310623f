"""The covariance of each part's loss with the book's, from which the exact variance follows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._kernels import vector
from .._kernels.matrices import times
from .._mixture.integrators.checks import STANDARD_ERRORS
from .._team import Team, slices
from .._types import Floats, Indices
from .book import Book
from .copula import Sensitivities
from .obligors import compact, take
from .rule import Quadrature, TooManyNodes, is_sampled
from .spacing import Demand

# The Hermite series falls off like rho^k. It is the cheaper way up to this correlation, and up to
# the second the only exact one where factors are sampled.
EASY_RHO, STEEP_RHO = 0.95, 0.9999
# It takes every pair of directions, so many of those at a time. For the t copula it does so at
# each of many scales, and so allows fewer.
MOST_DIRECTIONS, SCALED_DIRECTIONS, PAIRS = 12_000, 1_500, 2**16
# Terms below this share of the first are dropped.
NEGLIGIBLE = 1e-13
# The step of the trapezoid rule over the score of the t scale, and where it ends.
SCALE_STEP, SCALE_END = 0.25, 8.5
# Doublings of the nodes: for a product rule, and for a sampled one.
PRODUCT_REFINEMENT, SAMPLED_REFINEMENT = 1, 4


class Covariances(NamedTuple):
    """Cov(L_part, L) / total^2 for each part, and the sampling error of their sum."""

    parts: Floats
    error: float


def covariances(book: Book, quadrature: Quadrature, team: Team) -> Covariances:
    """By the series where that is affordable, else by the quadrature over the factors."""
    names, copula = book.names, book.copula
    mean = names.mean / book.total
    leaders, codes, mass = None, None, mean
    if book.classes.leaders is not None:
        leaders, codes = book.classes.leaders, book.classes.codes
        mass = book.class_means / book.total
    rho = float(compact(names.rho).max())
    most = STEEP_RHO if is_sampled(copula.dimensions) else EASY_RHO
    directions, error = MOST_DIRECTIONS if copula.dof is None else SCALED_DIRECTIONS, 0.0
    if rho <= most and len(copula.directions) <= directions:
        with_all, with_twin = _by_series(book, leaders, mass, team)
    else:
        rows = book.sensitivities(leaders)
        with_all, with_twin, error = _by_quadrature(book, quadrature, rows, mass)
    per_loss = np.empty(len(names))

    def fill(part: slice) -> None:
        rows, pd = (part if codes is None else codes[part]), names.pd[part]
        # A name is not its own twin: with itself, its default indicator has the variance p (1 - p).
        per_loss[part] = with_all[rows] + mean[part] * (pd * (1 - pd) - with_twin[rows])

    team.over_rows(fill, len(names))
    if names.parts is None:
        return Covariances(np.multiply(mean, per_loss, out=per_loss), error)
    owners = names.parts.owners
    own = names.pd[owners] * (names.parts.stds / book.total) ** 2
    return Covariances(names.parts.means / book.total * per_loss[owners] + own, error)


def _by_series(
    book: Book, leaders: Indices | None, mass: Floats, team: Team
) -> tuple[Floats, Floats]:
    """Each row's default covariance with the `mass`-weighted sum of all, and with its own twin."""
    copula = book.copula
    names = book.names
    pd, rho, direction = (take(each, leaders) for each in (names.pd, names.rho, names.direction))
    threshold, loading = np.empty((2, len(mass)))

    def fill(part: slice) -> None:
        threshold[part], loading[part] = copula.threshold(compact(pd[part])), np.sqrt(rho[part])

    team.over_rows(fill, len(mass))
    if copula.dof is None:
        return _hermite(threshold, loading, direction, mass, copula.directions, team)
    # Given the scale the model is Gaussian; the scale itself adds the covariance of the means.
    step = SCALE_STEP * min(1.0, np.sqrt(copula.dof) / 2, copula.dof / 3)
    scores = np.arange(-SCALE_END, SCALE_END, step)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    scales = copula.scale(scores)
    mean = sum(w * special.ndtr(threshold * each) for w, each in zip(weights, scales, strict=True))
    with_all, with_twin = np.zeros((2, len(mass)))
    for weight, scale in zip(weights, scales, strict=True):
        given = _hermite(threshold * scale, loading, direction, mass, copula.directions, team)
        excess = special.ndtr(threshold * scale) - mean
        with_all += weight * (given[0] + excess * (excess * mass).sum())
        with_twin += weight * (given[1] + excess**2)
    return with_all, with_twin


def _hermite(
    threshold: Floats,
    loading: Floats,
    direction: Indices,
    mass: Floats,
    vectors: Floats,
    team: Team,
) -> tuple[Floats, Floats]:
    """Two defaults of correlation r have the covariance sum_k r^k h_k(c) h_k(c'), with
    h_k(c) = phi(c) He_(k-1)(c) / sqrt(k!)."""
    with_all, with_twin = np.zeros((2, len(threshold)))
    rho = float(loading.max()) ** 2
    if rho == 0:
        return with_all, with_twin
    furthest = min(max(threshold.max(), -threshold.min()), 7.0)
    # Far in the tail the terms grow before they fall.
    terms = int(np.log(NEGLIGIBLE) / np.log(rho) + np.sqrt(rho) * furthest**2) + 2
    sums = team.sum_over_rows(
        lambda part: vector.hermite_totals(
            threshold[part], loading[part], direction[part], mass[part], len(vectors), terms
        ),
        len(mass),
    )
    by_term, columns = np.ascontiguousarray(sums.T), np.ascontiguousarray(vectors.T)

    def pull(some: slice) -> Floats:
        correlation = times(vectors[some], columns)
        found = np.empty((len(correlation), terms))
        power = correlation.copy()
        for term in range(terms):
            found[:, term] = np.einsum("ab,b->a", power, by_term[term])
            power *= correlation
        return found

    sums = np.vstack(list(team.map(pull, slices(len(vectors), max(PAIRS // len(vectors), 1)))))
    team.over_rows(
        lambda part: vector.hermite_pair(
            threshold[part], loading[part], direction[part], sums, with_all[part], with_twin[part]
        ),
        len(mass),
    )
    return with_all, with_twin


def _by_quadrature(
    book: Book, quadrature: Quadrature, rows: Sensitivities, mass: Floats
) -> tuple[Floats, Floats, float]:
    sampled = is_sampled(book.copula.dimensions)
    refinement = SAMPLED_REFINEMENT if sampled else PRODUCT_REFINEMENT
    demand = Demand(1.0, 1.0, 1e-8 if sampled else 1e-18)
    try:
        rule = quadrature.rule(demand, refinement)
    except TooManyNodes:
        rule = quadrature.rule(demand, 0)
    weights = rule.weights / rule.weights.sum()
    pieces = slices(len(rule), max(2**21 // len(rows), 1))
    pd, with_all, with_twin = np.zeros((3, len(rows)))
    squares = np.empty(len(rule))
    for nodes in pieces:
        table = book.copula.conditional_pd(rows, rule.states[nodes])
        pd += np.einsum("rk,k->r", table, weights[nodes])
    for nodes in pieces:
        excess = book.copula.conditional_pd(rows, rule.states[nodes]) - pd[:, None]
        total = np.einsum("r,rk", mass, excess)
        squares[nodes] = weights[nodes] * total * total
        with_all += np.einsum("rk,k->r", excess, weights[nodes] * total)
        with_twin += np.einsum("rk,rk,k->r", excess, excess, weights[nodes])
    replicates = np.bincount(rule.groups, squares)
    error = STANDARD_ERRORS * np.sqrt(len(replicates)) * replicates.std(ddof=1) if sampled else 0
    return with_all, with_twin, float(error)

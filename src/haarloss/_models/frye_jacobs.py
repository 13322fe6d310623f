"""An LGD that rises in a downturn (Frye and Jacobs, 2012).

If c(p) is the conditional PD of an obligor with the PD p, a row's conditional LGD is

    c(pd x lgd) / c(pd).

Its conditional mean loss is then exposure x c(pd x lgd), so the expected loss stays as it was. With
`lgd_std`, the LGD is a beta variable with that mean and with its own a + b.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels import vector
from .._mixture.factors import Factors
from .._mixture.obligors import take
from .._mixture.probit import FactorValues, ProbitCoefficients
from .._mixture.product.product import Span, Tile
from .._mixture.protocol import Copula
from .._mixture.states.book import StateBook, Step
from .._mixture.states.build import Rows, book_of, distinct, frame_of
from .._portfolio import Portfolio
from .._team import Team, slices
from .._types import Floats, Indices
from .beta_lgd import dispersions
from .migration import first_state
from .state_model import Layout

# Nanoseconds at one point and node: for a facility with a fixed LGD, and with a beta one.
FIXED_WORK = 1.2
BETA_WORK = 50.0
# The work of one kernel call on a whole tile, so that Ctrl-C is seen within about 50 ms.
CALL_WORK = 3000.0
# A beta variable's mean stays this far inside (0, 1).
LEAST_MEAN = 1e-12
# The logarithm of an LGD moves with the t copula's scale about this many times the distance of
# its two thresholds, besides what the factor does.
SCALE_DRIFT = 1.0
# An LGD below this weighs in the drift only by its share of this, since it moves little loss.
FULL_LGD = 1 / 3
# Given the factors, equal loans lose equal amounts, but those amounts differ from year to year. To
# the search for peaks, that is a spread of this share of the drift.
BLUR_SHARE = 0.3


def linked_layout(portfolio: Portfolio, factors: Factors, copula: Copula) -> Layout:
    """A row can lose up to its exposure."""
    exposure, pd, lgd = portfolio.exposure, portfolio.pd, portfolio.lgd
    rows = Rows.of(portfolio, (exposure > 0) & (pd > 0) & (lgd > 0))
    positions, book, used = rows.positions, None, np.empty(0, np.intp)
    if len(positions):

        def chances(some: Indices) -> Floats:
            return np.column_stack([1 - pd[some], pd[some]])

        def tables(some: Indices) -> tuple[Floats, Floats]:
            own = positions[some]
            level = copula.threshold(pd[own] * lgd[own]) / np.sqrt(
                1 - portfolio._asset_correlations()[own]
            )
            links = np.column_stack([level, dispersions(lgd[own], portfolio.lgd_std[own])])
            return np.column_stack([np.zeros(len(own)), exposure[own]]), links

        leaders = rows.leaders
        frame = frame_of(portfolio, factors, copula, rows, take(pd, leaders), chances, first_state)
        keys = take(lgd, leaders), take(portfolio.lgd_std, leaders), rows.shape_keys(frame.codes)
        sizes = rows.by_obligor(exposure[positions])
        book, used = (
            book_of(frame, rows, distinct(*keys), sizes, tables, LinkedLosses()),
            frame.used,
        )
    ends = float(exposure[(pd == 1) & (lgd == 1)].sum()), float(exposure[lgd > 0].sum())
    return Layout("the Frye-Jacobs link", book, used, positions, np.zeros(len(portfolio)), *ends)


class LinkedLosses:
    """The `StateLosses` of the link."""

    is_zero_only_at_base = True

    def steps(self, book: StateBook, by_row: bool) -> tuple[ProbitCoefficients, list[Step]]:
        """Each row is on average a loss of its exposure, with the PD pd x lgd."""
        facilities, sizes = book.rows
        exposure = book.shapes.losses[facilities, 1] * sizes
        lgd, dispersion = _mean_lgd(book), book.shapes.links[:, 1]
        # E[X^2] / E[X] for a beta variable X.
        squares = (exposure / book.total) ** 2 * ((lgd + dispersion) / (1 + dispersion))[facilities]
        coefficients = _link_coefficients(book, np.arange(len(lgd)))
        return coefficients, [Step(facilities, np.zeros(len(exposure)), exposure, squares)]

    def drift(self, book: StateBook) -> float:
        """The greatest of the facilities'."""
        return float((_drifts(book) * np.minimum(_mean_lgd(book) / FULL_LGD, 1)).max())

    def fixed_losses(self, book: StateBook) -> tuple[Floats, Floats]:
        """The losses at the mean LGD. Only an LGD of one, or one that no factor moves, is fixed."""
        lgd, dispersion = _mean_lgd(book), book.shapes.links[:, 1]
        own = np.sqrt((1 - lgd) / lgd * dispersion / (1 + dispersion)) * (dispersion <= 1)
        spreads = np.maximum(np.hypot(BLUR_SHARE * _drifts(book), own), 1e-9 * (dispersion > 0))
        by_shape = np.maximum.reduceat(spreads, book.shapes.starts[:-1])
        return book.shapes.losses * lgd[:, None], by_shape

    def direct(self, book: StateBook, obligors: Indices) -> "LinkedDirect":
        """Some obligors, for the direct product."""
        return LinkedDirect(book, obligors)


def _kinds(book: StateBook) -> Indices:
    """The kind of each facility."""
    return np.repeat(book.shapes.kinds, np.diff(book.shapes.starts))


def _link_coefficients(book: StateBook, facilities: Indices) -> ProbitCoefficients:
    kinds = _kinds(book)[facilities]
    levels = book.shapes.links[facilities, 0]
    return ProbitCoefficients(levels, book.kinds.slope[kinds], book.kinds.direction[kinds])


def _marginal_pds(book: StateBook) -> tuple[Floats, Floats]:
    """Each facility's pd x lgd and pd."""
    kinds, copula = _kinds(book), book.space.copula
    loading_scale = np.sqrt(1 + book.kinds.slope[kinds] ** 2)
    levels = book.shapes.links[:, 0], book.kinds.levels[kinds, 0]
    return copula.marginal_pd(levels[0] / loading_scale), copula.marginal_pd(
        levels[1] / loading_scale
    )


def _mean_lgd(book: StateBook) -> Floats:
    linked, pd = _marginal_pds(book)
    return np.asarray(np.clip(linked / pd, 1e-300, 1))


def _drifts(book: StateBook) -> Floats:
    """How fast the logarithm of each facility's LGD can move.

    The slope of log Phi changes by less than one for each unit of its argument. So the logarithm
    of a ratio of two moves by less than the distance of their arguments, times their own rate.
    """
    linked, pd = _marginal_pds(book)
    slope = book.kinds.slope[_kinds(book)]
    scores = special.ndtri(np.minimum([linked, pd], 1 - 1e-3 * (1 - linked / pd) - 1e-16))
    rate = slope + SCALE_DRIFT * book.space.copula.scale_variables
    return np.asarray(np.abs(scores[1] - scores[0]) * np.sqrt(1 + slope**2) * rate)


class LinkedDirect:
    """A `DirectStates`. `table` holds each facility's exposure and dispersion."""

    def __init__(self, book: StateBook, obligors: Indices) -> None:
        shapes = book.codes[obligors]
        self.starts, facilities = book.shapes.facilities(shapes)
        self.owners = np.repeat(np.arange(len(obligors)), np.diff(self.starts))
        exposure = book.shapes.losses[facilities, 1] * book.sizes[obligors][self.owners]
        self.table = np.column_stack([exposure, book.shapes.links[facilities, 1]])
        self._pd, self._linked = (
            book.kinds.steps(book.shapes.kinds[shapes]),
            _link_coefficients(book, facilities),
        )
        self.cost = float(np.where(self.table[:, 1] > 0, BETA_WORK, FIXED_WORK).sum())
        self.calls = slices(len(obligors), max(int(CALL_WORK * len(obligors) / self.cost), 1))

    def at(self, values: FactorValues, damping: float, one_factor: bool) -> "LinkedValues":
        """The obligors at some nodes."""
        pd, linked = (
            (each.on_one_factor() if one_factor else each).conditional_pd(values)
            for each in (self._pd, self._linked)
        )
        margin = LEAST_MEAN * (self.table[:, 1:] > 0)
        lgd = np.clip(linked / (pd[self.owners] + 1e-300), margin, 1 - margin)
        return LinkedValues(self, pd, lgd, self.table[:, :1] * linked)


@dataclass(frozen=True)
class LinkedValues:
    """A `DirectValues`: `pd[obligor, node]`, and each facility's LGD and mean loss by node."""

    direct: LinkedDirect
    pd: Floats
    lgd: Floats
    losses: Floats
    log_scale: float = 0.0

    @property
    def means(self) -> Floats:
        """The mean loss of each obligor, as [obligor, node]."""
        return np.add.reduceat(self.losses, self.direct.starts[:-1])

    def facility_means(self, weights: Floats) -> Floats:
        """The weighted sum over the nodes of each facility's mean loss."""
        return np.asarray(np.einsum("fk,k->f", self.losses, weights))

    def multiply(self, tile: Tile, span: Span, floor: float, team: Team) -> None:
        """Multiply a tile by the obligors' factors."""
        for some in self.direct.calls:
            team.check()
            vector.multiply_linked(
                tile.values, tile.alive, floor, span.points, *self._some(some, tile)
            )

    def contributions(self, tile: Tile, span: Span, functions: Floats, team: Team) -> Floats:
        """A finished tile's part of E[L_facility f(L)], as [facility, f]."""
        found = np.zeros((len(self.lgd), 2))
        for some in self.direct.calls:
            team.check()
            own = self._some(some, tile)
            vector.linked_contributions(
                tile.values, tile.alive, span.points, functions, *own, found
            )
        return found

    def _some(self, some: slice, tile: Tile) -> tuple[Floats, int, Indices, Floats, Floats]:
        starts = self.direct.starts[some.start : some.stop + 1]
        return self.pd[some], tile.node, starts, self.direct.table, self.lgd

"""The derivatives of VaR and expected shortfall by each row's PD, rho, LGD and exposure.

For a parameter t, with x = VaR held fixed and f the density of the loss,

    d VaR / dt = (d P(L > x) / dt) / f(x),        d ES / dt = (d E[(L - x)+] / dt) / tail

(Gourieroux, Laurent and Scaillet, 2000; Rockafellar and Uryasev, 2002). Both numerators are linear
in the transform, so one pass of its adjoint gives them for every row. Exposure and a fixed LGD only
scale a row's loss, and so their derivatives are the Euler contribution over them.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._columns import book_like, borrower_codes, columns_of, extended
from .._fields import ReadOnlyArrays, frozen
from .._inversion.engine import Engine
from .._inversion.functions import Payoffs, blurred_functions, payoffs_of, sharp_functions
from .._models.questions import (
    BASIS_POINT,
    BATCH_ENTRIES,
    RowGradients,
    loan_questions,
    refusal,
)
from .._portfolio import Portfolio
from .._team import slices
from .._types import Floats, Indices
from .contributions import tail_shares
from .frames import frame_of
from .settling import View, is_on_outcome, settled, unsettled_warning
from .what_if import missed, moves_at

if TYPE_CHECKING:
    import pandas

    from .distribution import LossDistribution

QUESTION = "sensitivities"
FIELDS = ("pd", "rho", "lgd", "exposure")
# A rough density is blurred by this share of ES - VaR, over which the tail falls by about e. That
# biases the density by half the share's square.
BLUR_SHARE = 0.05
# A row with no loss is tried with this share of ES. Curvature and rounding are then both 1e-4.
TRIAL_LOSS = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Derivatives(ReadOnlyArrays):
    """The derivatives of one figure by each row's fields, per unit: a PD or an LGD of 1."""

    __module__ = "haarloss"

    pd: Floats
    _rho: Floats | None
    lgd: Floats
    exposure: Floats

    def __post_init__(self) -> None:
        # Arrays that nobody can write to need no copy, which on a large book is dear.
        fields = vars(self)
        fields.update({name: frozen(each) for name, each in fields.items() if each is not None})

    @property
    def rho(self) -> Floats:
        """By the asset correlation."""
        if self._rho is None:
            raise refusal("the sensitivity to rho", "CreditRisk+", "it has no asset correlation")
        return self._rho

    def __repr__(self) -> str:
        return f"<Derivatives by the fields of {self.pd.shape[-1]:,} rows>"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(ReadOnlyArrays):
    """The `Derivatives` of both figures. For an array of levels, those have its shape first.

    `labels` are the book's `ids`, if it has them.
    """

    __module__ = "haarloss"

    level: Any
    value_at_risk: Derivatives
    expected_shortfall: Derivatives
    labels: NDArray[Any] | None

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with columns such as `value_at_risk_pd`, indexed by the labels."""
        return frame_of(self._columns(), self.level, self.labels)

    def _columns(self) -> dict[str, Floats]:
        return {
            f"{figure}_{field}": getattr(getattr(self, figure), field)
            for figure in ("value_at_risk", "expected_shortfall")
            for field in FIELDS
            if field != "rho" or self.value_at_risk._rho is not None
        }

    def __len__(self) -> int:
        return int(self.value_at_risk.pd.shape[-1])

    def __repr__(self) -> str:
        return f"<Sensitivities of {len(self):,} row{'s' * (len(self) != 1)} at level {self.level}>"


class Swept(NamedTuple):
    """The `gradients` of VaR and ES, and the view that they were taken on."""

    gradients: RowGradients
    view: View


def sensitivities_at(loss: "LossDistribution", levels: Floats) -> tuple[Sensitivities, list[str]]:
    """The derivatives of every row, and what to warn of."""
    questions = loan_questions(loss._source, QUESTION)
    book = loss._model(QUESTION).portfolio
    table = np.zeros((2, len(FIELDS), *levels.shape, len(book)))
    misses: list[str | None] = []
    for index, level in np.ndenumerate(levels):
        _fill(table[:, :, *index], loss, float(level), misses)
    table.setflags(write=False)
    by_figure = [
        Derivatives(pd, rho if questions.has_rho else None, lgd, exposure)
        for pd, rho, lgd, exposure in table
    ]
    given = levels.copy() if levels.ndim else float(levels)
    result = Sensitivities(given, by_figure[0], by_figure[1], book.ids)
    return result, [each for each in misses if each]


def _fill(table: Floats, loss: "LossDistribution", level: float, misses: list[str | None]) -> None:
    """Write the derivatives at one level to the zeros of `table[figure, field, row]`."""
    model, tail = loss._model(QUESTION), 1 - level
    book, questions = model.portfolio, loan_questions(model, QUESTION)
    by_pd, by_rho, by_lgd, by_exposure = table.swapaxes(0, 1)

    losses = book.exposure * book.lgd
    shares, miss = tail_shares(model, loss._engine, level)
    misses.append(miss)
    # Until the end, this part of the table is by a unit of loss on default.
    by_loss = by_exposure
    for own, share in zip(by_loss, shares, strict=True):
        np.divide(share, losses, out=own, where=losses > 0)
    empty = np.flatnonzero((losses == 0) & (book.pd > 0))
    random, by_random_lgd = np.empty(0, np.intp), np.empty((0, 2))

    if loss._engine is None:
        chances = questions.expected_losses(_trial_loans(book, slice(None), 1.0))[empty]
        by_loss[:, empty] = [chances > tail, np.minimum(chances / tail, 1)]
    else:
        host, guests = loss, questions.guests(None)
        if guests is not None:
            host = loss._on(extended(book, columns_of(guests), np.full(len(guests), -1)))
        is_stepped = _is_stepped(loss._engine.source(tail), tail)
        (gradients, view), gap = _sweep(host, tail, is_stepped)
        misses.append(unsettled_warning(f"a sensitivity at level {level}", gap, loss.tol))
        by_pd[:] = gradients.pd[: len(book)].T
        if gradients.rho is not None:
            by_rho[:] = gradients.rho[: len(book)].T
        random, by_random_lgd = gradients.random, gradients.lgd
        if empty.size:
            by_loss[:, empty] = _by_first_loss(host, view, empty, tail)

    np.multiply(by_loss, book.exposure, out=by_lgd)
    by_exposure *= book.lgd
    by_lgd[:, random] = by_random_lgd.T
    safe = np.flatnonzero((book.pd == 0) & (losses > 0))
    if safe.size:
        by_pd[:, safe] = _by_first_pd(loss, safe, level, misses)


def _is_stepped(engine: Engine, tail: float) -> bool:
    """Whether VaR stays on its step for all changes of PD or rho that are worth a slope."""
    found = engine.answer(tail).estimate
    is_coarse = engine.transform.support.unit > found.shortfall - found.value_at_risk
    return is_coarse or is_on_outcome(engine, tail)


def _sweep(loss: "LossDistribution", tail: float, is_stepped: bool) -> tuple[Swept, float]:
    """The adjoint on the first contour where the derivatives of ES settle."""
    assert loss._engine is not None
    engine, questions = loss._engine.source(tail), loan_questions(loss._source, QUESTION)
    found, pd = engine.answer(tail).estimate, loss._model(QUESTION).portfolio.pd
    blur = BLUR_SHARE * (found.shortfall - found.value_at_risk)

    def swept(view: View) -> Swept:
        inversion, request = view.inversion, view.inversion.request
        sharp = sharp_functions(inversion, view.loss)
        weights, slopes = payoffs_of(request, sharp)
        if view.loss == 0:
            weights[1], slopes[1] = 0, 1
        if is_stepped:
            weights[0] = 0
        else:
            step = (
                sharp if view.is_smooth else blurred_functions(inversion, view.loss, np.inf, blur)
            )
            weights[0] = step.weights[0] * (
                request.contour.period / step.expectations(inversion)[1]
            )
        weights[1] /= tail
        payoffs = Payoffs(weights, slopes / tail)
        return Swept(questions.gradients(engine.plan(request), request, payoffs), view)

    def distance(old: Swept, new: Swept) -> float:
        """As a share of what ES does if all PDs move in proportion."""
        before, after = old.gradients.pd[:, 1] * pd, new.gradients.pd[:, 1] * pd
        scale = max(np.abs(after).sum(), engine.tol * found.shortfall)
        return float(np.abs(after - before).sum() / scale)

    return settled(engine, tail, swept, distance)


def _trial_loans(book: Portfolio, rows: Indices | slice, loss: float) -> Portfolio:
    return book_like(book, columns_of(book, rows) | {"exposure": loss, "lgd": 1.0, "lgd_std": 0.0})


def _by_first_loss(loss: "LossDistribution", view: View, rows: Indices, tail: float) -> Floats:
    """For rows that can lose nothing, the contributions per unit of a first small loss."""
    assert loss._engine is not None
    engine, questions = loss._engine.source(tail), loan_questions(loss._source, QUESTION)
    request, trial = view.inversion.request, TRIAL_LOSS * engine.answer(tail).estimate.shortfall
    additions = questions.additions(
        _trial_loans(loss._model(QUESTION).portfolio, rows, trial), rows
    )
    functions, plan = view.functions(), engine.plan(request)
    above, density = functions.expectations(view.inversion)
    found = np.empty((len(rows), 2))
    for some in slices(len(rows), max(BATCH_ENTRIES // request.contour.points, 1)):
        changes = additions.changes(plan, request, np.arange(some.start, some.stop))
        # The change is (exp(-s trial) - 1) E[exp(-sL); the row defaults], to first order.
        defaults = changes.values / np.expm1(-trial * request.contour.values)
        found[some] = np.einsum("nj,fj->nf", defaults, functions.weights).real
        found[some] += np.outer(changes.mean / trial, functions.constants)
    at = found[:, 1] / (density or 1.0)
    return np.maximum([at, (found[:, 0] + (tail - above) * at) / tail], 0)


def _by_first_pd(
    loss: "LossDistribution", rows: Indices, level: float, misses: list[str | None]
) -> Floats:
    """For rows with a PD of zero, the slope over the first basis point.

    A borrower is one loan with the mean and the variance of its rows' losses together.
    """
    book = loss._model(QUESTION).portfolio
    _, firsts, owners = np.unique(borrower_codes(book)[rows], True, True)
    exposure, losses = book.exposure[rows], (book.exposure * book.lgd)[rows]
    total, mean = np.bincount(owners, exposure), np.bincount(owners, losses)
    variance = np.bincount(owners, (exposure / total[owners] * book.lgd_std[rows]) ** 2)
    sums = {"exposure": total, "lgd": np.minimum(mean / total, 1), "lgd_std": np.sqrt(variance)}
    loans = book_like(book, columns_of(book, rows[firsts]) | sums | {"pd": BASIS_POINT})
    moves = moves_at(loss, loans, np.full(len(loans), -1), level)
    misses.append(missed(loss, moves, level, "riskless borrower"))
    return np.asarray(moves.values[:, owners] * (losses / mean[owners]) / BASIS_POINT)

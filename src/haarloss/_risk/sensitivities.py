"""The derivatives of VaR and expected shortfall by each row's PD, rho, LGD and exposure.

For a parameter t, with x = VaR held fixed and f the density of the loss,

    d VaR / dt = (d P(L > x) / dt) / f(x),        d ES / dt = (d E[(L - x)+] / dt) / tail

(Gourieroux, Laurent and Scaillet, 2000; Rockafellar and Uryasev, 2002). Both numerators are linear
in the transform, so one pass of its adjoint gives them for every row. Exposure and a fixed LGD only
scale a row's loss, and so their derivatives are the Euler contribution over them.
"""

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._columns import (
    book_like,
    borrower_codes,
    columns_of,
    extended,
    in_states_of,
    stacked,
    with_field,
)
from .._fields import ReadOnlyArrays, frozen
from .._inversion.engine import Engine
from .._inversion.functions import Payoffs, blurred_functions, sharp_functions, stop_loss_weights
from .._kernels.tail import SUM_ROUNDING
from .._migration import MigrationPortfolio
from .._mixture.obligors import Mask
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

    has_states = isinstance(book, MigrationPortfolio)
    amounts = book.exposure if has_states else book.exposure * book.lgd
    shares, miss = tail_shares(model, loss._engine, level)
    misses.append(miss)
    # Until the end, this part of the table is by a unit of those amounts.
    by_amount = by_exposure
    for own, share in zip(by_amount, shares, strict=True):
        np.divide(share, amounts, out=own, where=amounts != 0)
    empty = np.flatnonzero((amounts == 0) & (book.pd > 0))

    gradients = None
    if loss._engine is not None:
        host, guests = loss, questions.guests(None)
        if guests is not None:
            host = loss._on(extended(book, columns_of(guests), np.full(len(guests), -1)))
        engine = loss._engine.source(tail)
        (gradients, view), gap = _sweep(host, tail, _is_stepped(engine, tail))
        misses.append(unsettled_warning(f"a sensitivity at level {level}", gap, loss.tol))
        if gradients.spreads_atoms and view.loss and not view.is_smooth:
            misses.append(
                f"the sensitivities at level {level} to an LGD of 1 and to a rho of 0 are rough: "
                "under lgd_link, a change of those spreads out the atoms around VaR"
            )
        by_pd[:] = gradients.pd[: len(book)].T
        if gradients.rho is not None:
            by_rho[:] = gradients.rho[: len(book)].T
        if _is_greatest_loss(engine, tail):
            by_pd[:, book.pd > 0] = by_rho[:] = 0
        if empty.size:
            by_amount[:, empty] = _by_first_loss(host, view, empty, tail)
    elif empty.size:
        by_amount[:, empty] = _by_only_loss(loss, empty, level, misses)

    if has_states:
        by_lgd[:] = _by_default_loss(loss, level, misses)
    else:
        np.multiply(by_amount, book.exposure, out=by_lgd)
        by_exposure *= book.lgd
    if gradients is not None:
        in_book = gradients.random < len(book)
        by_lgd[:, gradients.random[in_book]] = gradients.lgd[in_book].T
        if gradients.growth is not None:
            table[:, :3] += np.array(shares)[:, None] * gradients.growth[:, : len(book)]
    _fill_safe_rows(by_pd, loss, amounts != 0, level, misses)


def _fill_safe_rows(
    by_pd: Floats, loss: "LossDistribution", has_loss: Mask, level: float, misses: list[str | None]
) -> None:
    """For rows with a PD of zero, the slope over the first basis point, where it is still open."""
    book, questions = loss._model(QUESTION).portfolio, loan_questions(loss._source, QUESTION)
    is_open = (book.pd == 0) & has_loss
    if questions.raises_zero_pd and loss._engine is not None:
        is_open = np.isnan(by_pd).any(axis=0)
    rows = np.flatnonzero(is_open)
    if rows.size:
        way = _by_solves if questions.raises_zero_pd else _by_first_pd
        by_pd[:, rows] = way(loss, rows, level, misses)


def _is_stepped(engine: Engine, tail: float) -> bool:
    """Whether VaR stays on its step for all changes of PD or rho that are worth a slope."""
    found = engine.answer(tail).estimate
    is_coarse = engine.transform.support.unit > found.shortfall - found.value_at_risk
    return is_coarse or is_on_outcome(engine, tail)


def _is_greatest_loss(engine: Engine, tail: float) -> bool:
    """Whether VaR is an atom with nothing above it, so that no chance matters to either figure."""
    found = engine.answer(tail).estimate
    return found.error == 0 and found.shortfall <= found.value_at_risk * (1 + SUM_ROUNDING)


def _sweep(loss: "LossDistribution", tail: float, is_stepped: bool) -> tuple[Swept, float]:
    """The adjoint on the first contour where the derivatives of ES settle."""
    assert loss._engine is not None
    engine, questions = loss._engine.source(tail), loan_questions(loss._source, QUESTION)
    found, pd = engine.answer(tail).estimate, loss._model(QUESTION).portfolio.pd
    blur = BLUR_SHARE * (found.shortfall - found.value_at_risk)

    def swept(view: View) -> Swept:
        inversion, request = view.inversion, view.inversion.request
        weights, slopes = np.zeros((2, request.contour.points), np.complex128), np.array([0.0, 1])
        if view.loss:
            weights[1], slopes[1] = stop_loss_weights(request, view.loss, not view.is_smooth)
        weights[1] /= tail
        if not is_stepped:
            if view.is_smooth:
                step = sharp_functions(inversion, view.loss)
            else:
                step = blurred_functions(inversion, view.loss, np.inf, blur)
            density = step.expectations(inversion)[1] / request.contour.period
            weights[0] = step.weights[0] / density
        payoffs = Payoffs(weights, slopes / tail)
        return Swept(questions.gradients(engine.plan(request), request, payoffs), view)

    def distance(old: Swept, new: Swept) -> float:
        """As a share of what ES does if all PDs move in proportion."""
        if _is_greatest_loss(engine, tail):
            return 0.0
        before, after = (np.nan_to_num(each.gradients.pd[:, 1]) * pd for each in (old, new))
        scale = max(np.abs(after).sum(), engine.tol * found.shortfall)
        return float(np.abs(after - before).sum() / scale)

    return settled(engine, tail, swept, distance)


def _trial_loans(loss: "LossDistribution", rows: Indices, exposure: float) -> Portfolio:
    """Loans to the borrowers of some rows, with a fixed LGD. Under a link it is the row's own."""
    book = loss._model(QUESTION).portfolio
    columns = columns_of(book, rows) | {"exposure": exposure, "lgd": 1.0, "lgd_std": 0.0}
    if loan_questions(loss._source, QUESTION).is_linked:
        columns["lgd"] = np.where(book.lgd[rows] > 0, book.lgd[rows], BASIS_POINT)
    columns.pop("losses", None)
    return book_like(book, in_states_of(book, columns))


def _by_first_loss(loss: "LossDistribution", view: View, rows: Indices, tail: float) -> Floats:
    """For rows that can lose nothing, the contributions per unit of a first small loss."""
    assert loss._engine is not None
    engine, questions = loss._engine.source(tail), loan_questions(loss._source, QUESTION)
    request, trial = view.inversion.request, TRIAL_LOSS * engine.answer(tail).estimate.shortfall
    loans = _trial_loans(loss, rows, trial)
    additions, losses = questions.additions(loans, rows), trial * loans.lgd
    functions, plan = view.functions(), engine.plan(request)
    above, density = functions.expectations(view.inversion)
    found = np.empty((len(rows), 2))
    for some in slices(len(rows), max(BATCH_ENTRIES // request.contour.points, 1)):
        changes = additions.changes(plan, request, np.arange(some.start, some.stop))
        # The change is (exp(-s loss) - 1) E[exp(-sL); the row defaults], to first order.
        defaults = changes.values / np.expm1(-np.outer(losses[some], request.contour.values))
        found[some] = np.einsum("nj,fj->nf", defaults, functions.weights).real
        found[some] += np.outer(changes.mean / losses[some], functions.constants)
    at = found[:, 1] / (density or 1.0)
    return np.maximum([at, (found[:, 0] + (tail - above) * at) / tail], 0)


def _by_only_loss(
    loss: "LossDistribution", rows: Indices, level: float, misses: list[str | None]
) -> Floats:
    """The same where nothing is uncertain yet, so that the figures are those of the loan alone."""
    questions, loans = loan_questions(loss._source, QUESTION), _trial_loans(loss, rows, 1.0)
    if questions.is_linked or not questions.has_rho or loans.count.max() > 1:
        moves = moves_at(loss, loans, rows, level)
        misses.append(missed(loss, moves, level, "row"))
        return np.asarray(moves.values / loans.lgd)
    chances = questions.expected_losses(loans)
    return np.array([chances > 1 - level, np.minimum(chances / (1 - level), 1)])


def _by_default_loss(loss: "LossDistribution", level: float, misses: list[str | None]) -> Floats:
    """Under migration, by the LGD: the contribution of a row's loss on default, over that LGD.

    It comes from the same book with that loss as a row of its own.
    """
    book = loss._model(QUESTION).portfolio
    columns = columns_of(book)
    lgd = np.where(book.lgd > 0, book.lgd, 1.0)
    on_default = np.zeros(columns["losses"].shape)
    on_default[:, -1] = np.where(book.lgd > 0, columns["losses"][:, -1], book.exposure)
    rest = columns | {"losses": columns["losses"] - on_default, "borrower": borrower_codes(book)}
    both = stacked(rest, rest | {"losses": on_default})
    split = loss._on(book_like(book, both))
    shares, miss = tail_shares(split._model(QUESTION), split._engine, level)
    misses.append(None if miss in misses else miss)
    return np.asarray(np.array(shares)[:, len(book) :] / lgd)


def _by_solves(
    loss: "LossDistribution", rows: Indices, level: float, misses: list[str | None]
) -> Floats:
    """For rows with a PD of zero, from a solve for each borrower with a PD of a basis point."""
    book, found = loss._model(QUESTION).portfolio, np.zeros((2, len(rows)))
    codes, columns = borrower_codes(book), columns_of(book) | {"borrower": book.borrower}
    sizes = np.abs(book.exposure * book.lgd)[rows]
    for code in np.unique(codes[rows]).tolist():
        pd = np.where(codes == code, BASIS_POINT, book.pd)
        raised = loss._on(book_like(book, with_field(columns, "pd", pd)))
        misses.append(raised._level_warning(level))
        before, after = (np.array(astuple(each._figures(level))) for each in (loss, raised))
        own = sizes * (codes[rows] == code)
        found += np.outer(after - before, own / (own.sum() or 1.0)) / BASIS_POINT
    return found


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

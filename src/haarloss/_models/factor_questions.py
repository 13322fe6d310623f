"""The factor model's answers to the questions of `questions`.

A conditional PD is Phi(level * scale + slope * factor), with

    level = threshold(PD) / sqrt(1 - rho),    slope = sqrt(rho / (1 - rho)).

The mixture gives derivatives by the level and the slope, and the chain rule does the rest.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .. import _guesses
from .._columns import by_borrower, columns_of, extended, factor_columns, sector_codes
from .._inversion.functions import Payoffs, TestFunctions
from .._inversion.protocol import Contour, Measure, Plan, Request
from .._kernels import vector
from .._memo import lazy
from .._mixture.factors import LEAST_VARIANCE, factors_of, scaled_mixes
from .._mixture.obligors import Mask, compact, pooled, take
from .._mixture.probit import ProbitCoefficients
from .._mixture.product.events import NEW, Defaults, FactorMeans
from .._mixture.product.gradient import Gradient
from .._mixture.product.product import TILE_BLOCKS, Span, as_complex, block_count
from .._mixture.product.years import loss_rows
from .._mixture.transform import MixturePlan
from .._portfolio import Portfolio
from .._team import Team, slices
from .._types import Complexes, Floats, Indices
from .beta_lgd import BetaLgd, _beta_table, random_rows
from .factor_model import FactorModel
from .fixed_lgd import FixedLgd
from .questions import BASIS_POINT, BATCH_ENTRIES, GUEST_PD, RowGradients, refusal
from .stress import Stress
from .stressed import Stressed

# The severities and options for which the formulas here hold. Any other is refused.
SEVERITIES = (FixedLgd, BetaLgd)
OPTIONS = ("dof", "tol", "seed", "workers")
# The least correlation of a guest. Any above zero brings its factor into a plan.
GUEST_RHO = 0.1
# Any rule over a factor integrates a conditional PD of up to this slope: its widest step of 0.75
# errs by exp(-2 pi^2 / (0.75^2 (1 + slope^2))) = 2e-8.
EASY_SLOPE = 1.0
# The transform of a beta LGD is differenced over this share of the room that its mean has. That
# errs by about its square, and by the transform's 1e-14 over it.
MEAN_STEP = 1e-4


class FactorAnswers:
    """`FactorQuestions` and `LoanQuestions` for one model."""

    has_rho = True

    def __init__(self, model: FactorModel, question: str) -> None:
        self._model, self._book = model, model.portfolio
        options = model.options
        unknown = [
            each.name
            for each in fields(options)
            if each.name not in OPTIONS and getattr(options, each.name)
        ]
        if type(model.parts.obligors.severity) not in SEVERITIES:
            unknown.append(type(model.parts.obligors.severity).__name__)
        elif compact(self._book.exposure).min() < 0:
            unknown.append("short positions")
        if unknown:
            raise refusal(
                question, f"a copula model with {unknown[0]}", "it has no method for that"
            )

    def given(self, values: object) -> tuple[Stressed, Mapping[Any, float]]:
        """The model with some factors held fixed, and all its fixed values as plain data."""
        stress = self._model.stress.with_values(values)
        return Stressed(self._book, stress, self._model.options), stress.plain()

    def factor_means(self, plan: Plan, functions: TestFunctions) -> Floats:
        """E[factor f(L)] as [direction, f]."""
        assert isinstance(plan, MixturePlan)
        reader = FactorMeans(len(self._model.factors.directions), functions)
        plan.read_years(reader.read)
        return reader.sums

    def scenario(self, means: Floats | None) -> float | dict[Any, float]:
        """The labelled factors, by regression on the directions that the loss depends on."""
        model, stress, used = self._model, self._model.stress, self._model.parts.used
        normals = stress.centre
        if means is not None and used.size:
            shifts, stds = model.own_frame()
            moved = (shifts + stds * means - stress.shifts)[used]
            cutoff = np.sqrt(LEAST_VARIANCE)
            normals = normals + np.linalg.lstsq(stress.residuals[used], moved, cutoff)[0]
        values = 0.0 - np.einsum("ld,d->l", model.factors.roots, normals)
        values[list(stress.values)] = list(stress.values.values())
        if len(values) == 1:
            return float(values[0])
        return dict(zip(model.factors.labels, values.tolist(), strict=True))

    def expected_losses(self, loans: Portfolio) -> Floats:
        """Under a stress they are conditional, and a new sector follows through its correlation."""
        if not self._model.stress.values:
            return loans.exposure * loans.lgd * loans.pd
        book = extended(self._book, columns_of(loans), np.full(len(loans), -1))
        with _guesses.collected():
            factors = factors_of(book, self._model.factors.correlation)
        stress = Stress(factors, {}).with_values(self._model.stress.plain())
        joined = Stressed(book, stress, self._model.options)
        return np.asarray(joined.expected_by_row()[len(self._book) :])

    def gradients(self, plan: Plan, request: Request, payoffs: Payoffs) -> RowGradients:
        """A borrower's rows share its derivatives by PD and rho, in proportion to their losses."""
        assert isinstance(plan, MixturePlan)
        model, book = self._model, self._book
        reader = Gradient(plan.book, request.contour, payoffs, Team(model.options.workers))
        plan.read_years(reader.read)
        counts = plan.book.obligors.counts
        by_level, by_own_slope = pooled(reader.by_obligor(), counts).transpose(1, 2, 0)

        leaders, copula = model.parts.rows.leaders, model.parts.space.copula
        columns = book.pd, book._asset_correlations(), model.factors.codes
        pd, rho, direction = (compact(take(each, leaders)) for each in columns)
        shifts, stds = model.own_frame()
        by_slope = shifts[direction] * by_level + stds[direction] * by_own_slope
        # A borrower in default has no threshold to move.
        threshold = np.where(pd < 1, copula.threshold(pd), 0.0)
        own_std = np.sqrt(1 - rho)
        by_pd = by_level / (own_std * np.maximum(copula.density(threshold), np.finfo(float).tiny))
        # The slope starts as the root of rho, so from zero it is taken over the first basis point.
        inverse_loading = np.where(rho > 0, 1 / np.sqrt(rho + (rho == 0)), 2 / BASIS_POINT**0.5)
        by_rho = (threshold * by_level + inverse_loading * by_slope) / (2 * own_std**3)
        random, by_lgd = self._by_mean_lgd(plan, request.contour, payoffs)
        return RowGradients(self._by_row(by_pd), self._by_row(by_rho), random, by_lgd)

    def guests(self, loans: Portfolio | None) -> Portfolio | None:
        """One row for each factor of the loans that the book's plans leave out."""
        codes = self._model.factors.codes if loans is None else self._directions(loans)
        loans = self._book if loans is None else loans
        if codes.min() >= 0 and self._in_plans.all():
            return None
        rows = np.flatnonzero((codes < 0) | ~self._in_plans[codes])
        if not rows.size:
            return None
        rho = loans._asset_correlations()
        # The steepest loan of each factor stands for it.
        rows = rows[np.argsort(-rho[rows], kind="stable")]
        keys = loans._encoded("sector")
        if loans.weights is not None:
            rows = rows[np.unique(loans.weights[rows], axis=0, return_index=True)[1]]
        else:
            rows = (
                rows[:1] if keys is None else rows[np.unique(keys[1][rows], return_index=True)[1]]
            )
        stds = self._model.stress.stds
        can_move = np.where(codes[rows] < 0, rho[rows] > 0, stds[codes[rows]] > 0)
        guest_rho = np.maximum(rho[rows], GUEST_RHO * can_move)
        # A loss that the book already has keeps any lattice.
        loss = float(self._model.parts.obligors.severity.means.min())
        return Portfolio(loss, GUEST_PD, rho=guest_rho, **factor_columns(loans, rows))

    def additions(self, loans: Portfolio, book_rows: Indices) -> "FactorAdditions":
        """Each loan has the borrower of one of the `book_rows`, or a new one where that is -1."""
        model, codes = self._model, self._directions(loans)
        direction = np.maximum(codes, 0)
        coefficients = self._coefficients(loans.pd, loans._asset_correlations(), direction)
        obligors = model.parts.obligors
        steepest = np.zeros(len(self._in_plans))
        np.maximum.at(steepest, obligors.direction, obligors.rho)
        steepest = np.maximum(np.sqrt(steepest / (1 - steepest)), EASY_SLOPE)
        is_planned = np.where(coefficients.slope > 0, self._in_plans[codes], self._occupied[codes])
        served = (
            (codes >= 0) & is_planned & (coefficients.slope <= steepest[direction] * (1 + 1e-9))
        )
        owners = np.where(
            book_rows < 0, NEW, by_borrower(self._book, self._row_obligors)[book_rows]
        )
        return FactorAdditions(loans, coefficients, owners, served, model.options.workers)

    @lazy
    def _occupied(self) -> Mask:
        """Which directions have an obligor."""
        direction = compact(self._model.parts.obligors.direction)
        return np.asarray(np.bincount(direction, minlength=len(self._model.factors.directions)) > 0)

    @lazy
    def _in_plans(self) -> Mask:
        """Which of those have their factor integrated, or need not."""
        is_covered = self._model.stress.stds == 0
        is_covered[self._model.parts.used] = True
        return np.asarray(self._occupied & is_covered)

    @lazy
    def _row_obligors(self) -> Indices:
        """The obligor of each row, or NEW if the row is in none."""
        rows = self._model.parts.rows
        obligors = np.full(len(self._book), NEW)
        own = np.arange(len(rows.max_losses)) if rows.owners is None else rows.owners
        obligors[slice(None) if rows.positions is None else rows.positions] = own
        return obligors

    def _directions(self, loans: Portfolio) -> Indices:
        """The direction of each loan, or -1 if the book has none like it."""
        factors = self._model.factors
        if loans.weights is not None:
            assert factors.mixes is not None
            known = {(mix + 0.0).tobytes(): code for code, mix in enumerate(factors.mixes)}
            mixes = scaled_mixes(loans.weights) + 0.0
            return np.array([known.get(mix.tobytes(), -1) for mix in mixes], np.intp)
        return sector_codes(self._book, loans)

    def _coefficients(self, pd: Floats, rho: Floats, direction: Indices) -> ProbitCoefficients:
        """In terms of the mixture's own factors."""
        own = ProbitCoefficients.of(self._model.parts.space.copula, pd, rho, direction)
        shifts, stds = self._model.own_frame()
        level = own.level + own.slope * shifts[direction]
        return ProbitCoefficients(level, own.slope * stds[direction], direction)

    def _by_row(self, by_obligor: Floats) -> Floats:
        """From [payoff, obligor] to [row, payoff]."""
        severity, rows = self._model.parts.obligors.severity, self._model.parts.rows
        if rows.positions is None and rows.owners is None:
            return by_obligor.T
        facilities = severity.facilities
        shares = facilities.means / severity.means[facilities.owners]
        by_row = [
            self._model.by_row(each[facilities.owners] * shares, False) for each in by_obligor
        ]
        return np.column_stack(by_row)

    def _by_mean_lgd(
        self, plan: MixturePlan, contour: Contour, payoffs: Payoffs
    ) -> tuple[Indices, Floats]:
        """The rows with a random LGD, and the derivatives by its mean at a fixed `lgd_std`.

        A row's transform z is a factor of its obligor's, so dM = E[exp(-sL); default] dz / z.
        """
        book, is_random = self._book, random_rows(self._book)
        if is_random is None:
            return np.empty(0, np.intp), np.empty((0, 2))
        random = np.flatnonzero(is_random & (self._row_obligors != NEW))
        found, team = np.empty((len(random), 2)), Team(self._model.options.workers)
        for some in slices(len(random), max(BATCH_ENTRIES // contour.points, 1)):
            rows = random[some]
            obligors = self._row_obligors[rows]
            coefficients = plan.book.coefficients(obligors)
            defaults = Defaults(plan.book.severity, contour, coefficients, obligors, team)
            plan.read_years(defaults.read)
            exposure, mean, std = book.exposure[rows], book.lgd[rows], book.lgd_std[rows]
            members = book.count[rows]
            step = MEAN_STEP * (mean * (1 - mean) - std**2)
            low, middle, high = (
                _loss_transforms(
                    _beta_table(exposure / members, each, std, is_random[rows]), contour
                )
                for each in (mean - step, mean, mean + step)
            )
            ratios = np.divide(high - low, middle, out=np.zeros_like(middle), where=middle != 0)
            values = defaults.transforms * ratios / (2 * step / members)[:, None]
            found[some] = payoffs.of(
                Measure(values, np.zeros(len(rows)), exposure * defaults.chances)
            )
        return random, found


class FactorAdditions:
    """`Additions` to a factor model: M(s) grows by (z - 1) E[exp(-sL); the borrower defaults]."""

    default_once = True

    def __init__(
        self,
        loans: Portfolio,
        coefficients: ProbitCoefficients,
        obligors: Indices,
        served: Mask,
        workers: int,
    ) -> None:
        self._coefficients, self._obligors, self._workers = coefficients, obligors, workers
        self.served = served
        random = random_rows(loans)
        random = np.zeros(len(loans), bool) if random is None else random
        most = np.where(random, loans.exposure, loans.exposure * loans.lgd)
        self._table = _beta_table(most, loans.lgd, loans.lgd_std, random)

    def changes(self, plan: Plan, request: Request, chosen: Indices) -> Measure:
        """For each chosen loan, the distribution of the loss with it, less that without it."""
        assert isinstance(plan, MixturePlan)
        contour, table = request.contour, self._table[:, chosen]
        borrowers = self._coefficients[chosen], self._obligors[chosen]
        defaults = Defaults(plan.book.severity, contour, *borrowers, Team(self._workers))
        plan.read_years(defaults.read)
        values = defaults.transforms
        if table[2].any():
            values *= _loss_transforms(table, contour) - 1
        else:
            line = contour.damping, contour.period, 0
            vector.times_changes(values.view(np.float64), np.ascontiguousarray(table[0]), line)
        return Measure(values, np.zeros(len(chosen)), table[0] * table[1] * defaults.chances)


def _loss_transforms(table: Floats, contour: Contour) -> Complexes:
    """`loss_rows` on a whole contour, as [n, point]."""
    spans = (Span(contour, each) for each in slices(block_count(contour), TILE_BLOCKS))
    rows = np.concatenate([loss_rows(table, span) for span in spans])
    return as_complex(rows.swapaxes(0, 1), contour)

"""Euler shares of VaR and expected shortfall, for each part of each name.

The share of VaR is E[L_n | L = VaR]. That of ES is (E[L_n; L > VaR] + rest * share of VaR) / tail,
where `rest` is the part of the tail that falls on VaR itself. The two then add up to VaR and ES.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inversion.attempt import Attempt
from .._inversion.engine import MOST_WORK, Engine
from .._inversion.probes import Probes, gaussian_probes, is_smooth, sharp_probes
from .._inversion.quantile import SUM_ROUNDING, Estimate, estimate
from .._inversion.requests import MOST_POINTS, Setting, request_for
from .._models.protocol import PortfolioTransform
from .._types import Floats

# Work that is spent without asking, and that spent on an exact answer for a lattice.
CHEAP_WORK, LATTICE_WORK = 3e8, 4e9
# In a book this small, the very outcome that VaR falls on is looked for, with this precision.
SMALL_BOOK, OUTCOME_PRECISION = 40, 1e-8
# A blurred step gets the first of these counts of points that takes no more than its work.
BLURRED_EFFORTS = ((2**15, 3e7), (2**13, 1.5e8), (2**11, 1.5e8), (2**10, MOST_WORK))
# A hidden comb that moves a quantile by less than this share of a lattice step is no matter.
FAINT_COMB = 1e-3
# All the outcomes of so few obligors can be listed.
FEW_NAMES = 18


@dataclass(frozen=True)
class Allocation:
    """Shares by part, and by how much their sums miss the totals, relative to those."""

    value_at_risk: Floats
    shortfall: Floats
    gap: float


class Allocator:
    """The shares at one level."""

    def __init__(self, engine: Engine, transform: PortfolioTransform, tail: float) -> None:
        self._engine, self._transform, self._tail = engine, transform, tail
        answer = engine.answer(tail)
        self._found, self._setting = answer.estimate, answer.setting

    def allocate(self) -> Allocation:
        """Exactly where that can be had, else under the narrowest window that is needed."""
        loss = self._found.value_at_risk
        if loss == 0:
            means = self._transform.expected_losses
            return Allocation(np.zeros(len(means)), means / self._tail, 0.0)
        attempt = self._resolved()
        if attempt is not None:
            shares = self._shares(attempt, sharp_probes(attempt, loss), False)
            if shares.gap <= self._engine.tol:
                return shares
        return self._blurred()

    def _work(self, setting: Setting) -> float:
        """What shares cost. They take the direct product even where the totals need not."""
        job = self._transform.plan(request_for(self._transform, setting, self._engine.tol))
        return job.contribution_cost

    def _attempt(self, setting: Setting, most_work: float) -> Attempt | None:
        if self._work(setting) > most_work:
            return None
        return self._engine.attempt(setting, most_work)

    def _resolved(self) -> Attempt | None:
        """An attempt that needs no blurring: on a whole lattice, or with a smooth density."""
        base = self._engine.attempt(self._setting)
        assert base is not None
        unit, cheap = base.request.unit, max(4 * base.work, CHEAP_WORK)
        whole = replace(self._setting, points=MOST_POINTS)
        if unit and (exact := self._attempt(whole, cheap / 4)) is not None:
            return exact
        on_atom = self._found.error == 0 and not unit
        for gain in () if on_atom else (1, 2, 4):
            attempt = (
                base if gain == 1 else self._attempt(_with_points(self._setting, base, gain), cheap)
            )
            if attempt is None or (unit and attempt.spectrum.truncation_error > FAINT_COMB * unit):
                break
            if is_smooth(attempt, self._found.value_at_risk):
                return attempt
        return self._attempt(whole, LATTICE_WORK) if unit else None

    def _blurred(self) -> Allocation:
        engine, setting = self._engine, self._setting
        for points, most_work in BLURRED_EFFORTS:
            if points <= setting.points or self._work(replace(setting, points=points)) <= most_work:
                setting = replace(setting, points=max(setting.points, points))
                break
        setting, found = self._outcome(setting)
        attempt = engine.attempt(setting)
        assert attempt is not None
        while True:
            loss = found.value_at_risk
            probes = gaussian_probes(attempt, loss, 0.1 * engine.tol * loss)
            shares = self._shares(attempt, probes, found.error == 0)
            setting = _with_points(setting, attempt, 4)
            if shares.gap <= engine.tol or attempt.request.contour.points >= MOST_POINTS:
                return shares
            finer = self._attempt(setting, MOST_WORK / 4)
            if finer is None or finer is attempt:
                return shares
            attempt = finer

    def _outcome(self, setting: Setting) -> tuple[Setting, Estimate]:
        """A setting that pins VaR on one listed outcome, if a small book has one."""
        if self._transform.obligor_count <= (SMALL_BOOK if self._found.error else FEW_NAMES):
            finer = replace(setting, precision=min(setting.precision, OUTCOME_PRECISION))
            while finer.points <= MOST_POINTS and (
                attempt := self._engine.attempt(finer, 2 * CHEAP_WORK)
            ):
                found = estimate(self._transform, attempt, self._tail)
                if found is not None and found.error == 0:
                    return finer, found
                finer = replace(finer, points=4 * finer.points)
        return setting, self._found

    def _shares(self, attempt: Attempt, probes: Probes, on_outcome: bool) -> Allocation:
        transform, tail, loss = self._transform, self._tail, probes.loss
        plan = transform.plan(attempt.request)
        both = plan.contributions(probes.weights, probes.constants)
        above, density = probes.expectations(attempt)
        beyond, at = both[:, 0], both[:, 1] / (density or 1.0)
        atoms = attempt.spectrum.atoms
        if probes.width:
            # Listed outcomes need no blurring: count each on the side where it is.
            there = np.abs(atoms.losses - loss) <= SUM_ROUNDING * loss
            moved = atoms.masses * (((atoms.losses > loss) & ~there) - probes.step(atoms.losses))
            above, beyond = above + moved.sum(), beyond + plan.atom_contributions(atoms, moved)
            mass = atoms.masses[there].sum()
            if on_outcome and mass > 0:
                at = plan.atom_contributions(atoms, atoms.masses * there / mass)
        most = transform.max_losses
        np.clip(at, 0, most, out=at)
        shortfall = at * ((tail - above) / tail)
        shortfall += beyond / tail
        np.clip(shortfall, 0, most, out=shortfall)
        found = self._found
        # A VaR that is next to nothing beside ES has shares that are next to nothing too.
        scale = max(found.value_at_risk, self._engine.tol * found.shortfall)
        gaps = (at.sum() - found.value_at_risk) / scale, shortfall.sum() / found.shortfall - 1
        return Allocation(at, shortfall, float(np.abs(gaps).max()))


def _with_points(setting: Setting, attempt: Attempt, gain: int) -> Setting:
    return replace(setting, points=min(attempt.request.contour.points * gain, MOST_POINTS))

"""Refines attempts until a quantile meets the tolerance, or the cap on work is reached.

Every search starts from a setting that depends on its level alone, and each attempt depends on
its setting alone. So answers do not depend on what was asked before; the cache only saves time.
"""

from dataclasses import dataclass, replace
from math import ceil, floor, log2, log10, ulp

import numpy as np

from .._memo import Memo
from .._types import Floats
from .attempt import FLOOR, RULE, WINDOW, Attempt
from .protocol import LossTransform
from .quantile import Estimate, estimate
from .requests import (
    MOST_POINTS,
    STEPS_PER_OCTAVE,
    Setting,
    reach_at,
    request_for,
    step_above,
    widest_step,
)

# The most work for one attempt, in the nanoseconds of `Job.work`.
MOST_WORK = 4e10
# Work that is spent beyond the tolerance to find the exact step of a lattice.
STEP_WORK = 2e9
# Where the level ties with a gap, no effort is likely to settle VaR. It then gets only this much.
TIE_WORK = 1.5e8
# Attempts per search. Each narrows the range or at least doubles some effort, so few are used.
MOST_ATTEMPTS = 60
# Nanoseconds per contour point that the tables of an attempt take.
TABLE_WORK = 300.0
# The lower end of a range is a multiple of this share of it, so that near queries share it.
START_STEP = 0.125
# Doublings of the nodes, and the finest relative precision that doubles can deliver.
MOST_REFINEMENT, FINEST_PRECISION = 12, 1e-11
# Past this relative error of VaR, as where the level ties with a gap, the latest attempt wins.
WIDE_OPEN = 0.1
# Stands for the error, in tolerances, of a figure that may be zero.
HOPELESS = 1e12
# Numbers that the cache of attempts may hold: 64 MB.
CACHE_SIZE = 2**23


@dataclass(frozen=True)
class Answer:
    """The best estimate of a search, and the setting that gave it."""

    estimate: Estimate
    setting: Setting


class Engine:
    """The searches over one transform, at one tolerance."""

    def __init__(self, transform: LossTransform, tol: float) -> None:
        self.transform, self.tol = transform, tol
        self._attempts: Memo[Attempt] = Memo(CACHE_SIZE, lambda attempt: attempt.size)
        self._answers: Memo[Answer] = Memo(1024)

    def attempt(self, setting: Setting, most_work: float = np.inf) -> Attempt | None:
        """The attempt with this setting, or None if it would take more than `most_work`."""
        request = request_for(self.transform, setting, self.tol)
        kept = self._attempts.peek(request)
        if kept is None:
            job = self.transform.plan(request)
            work = job.cost + TABLE_WORK * request.contour.points
            if work > most_work:
                return None
            kept = self._attempts.get(
                request, lambda: Attempt(self.transform, request, job.evaluate(), work)
            )
        return kept if kept.work <= most_work else None

    def answer(self, tail: float) -> Answer:
        """VaR and ES at the level 1 - tail."""
        return self._answers.get(tail, lambda: self._search(tail))

    def excess(self, found: Estimate) -> tuple[float, float]:
        """The errors of VaR and ES over what the tolerance allows."""
        allowed = self.tol - self.transform.bias
        return (
            _ratio(found.error, allowed * found.low),
            _ratio(found.shortfall_error, allowed * found.shortfall),
        )

    def _search(self, tail: float) -> Answer:
        transform = self.transform
        decade = 10.0 ** floor(log10(tail) + 0.01)
        step = step_above(transform, transform.guess(tail))
        setting = Setting(step, transform.first_points(tail), 0, self.tol, decade)
        best: tuple[tuple[float, float], Answer] | None = None
        cap, climb = np.inf, 1
        for _ in range(MOST_ATTEMPTS):
            attempt = self.attempt(setting, cap)
            if attempt is None:
                break
            found = estimate(transform, attempt, tail)
            if found is None:
                climb *= 2
                step = max(setting.step - climb, widest_step(transform))
                setting = replace(setting, step=step, start=0.0)
                continue
            if found.low < attempt.request.range_start:
                setting = replace(setting, start=0.0)
                continue
            excess = self.excess(found)
            rank = (max(*excess, 1.0), found.high - found.low)
            if excess[0] * self.tol > WIDE_OPEN:
                rank = (WIDE_OPEN / self.tol, 0.0)
            if best is None or rank <= best[0]:
                best = rank, Answer(found, setting)
            met = max(excess) <= 1
            sampled = attempt.spectrum.check is not None and attempt.spectrum.check.sampled
            # Sampling could pin a lattice's exact step only by luck.
            if met and (sampled or not (attempt.request.unit and found.error)):
                break
            cap = STEP_WORK if met else MOST_WORK
            if found.is_tied(tail) and excess[1] <= 1:
                cap = min(cap, TIE_WORK)
            following = self._following(setting, attempt, found, excess, cap)
            if following is None:
                break
            setting = following
        if best is None:
            raise ArithmeticError("no quantile was found: the transform is not that of a loss")
        return best[1]

    def _following(
        self,
        setting: Setting,
        attempt: Attempt,
        found: Estimate,
        excess: tuple[float, float],
        cap: float,
    ) -> Setting | None:
        """Narrow the range to what holds VaR, and turn the knobs that its error calls for."""
        worst = int(excess[1] > max(excess[0], 1))
        blame, wanted = found.blame[worst], max(excess)
        if wanted <= 1:
            wanted = 4 * found.error / attempt.request.unit
        step = setting.step
        if found.high < attempt.request.range_end:
            step = max(step, step_above(self.transform, found.high * 1.02))
        elif step > widest_step(self.transform):
            step -= 1
        if found.high == 0:
            step = setting.step
        zoom = 2 ** ((step - setting.step) / STEPS_PER_OCTAVE)
        following = refined(replace(setting, step=step), attempt, blame, wanted, cap, zoom)
        if following == setting:
            return None
        share = 0.95 * found.low / reach_at(self.transform, step)
        return replace(following, start=floor(share / START_STEP) * START_STEP)


def _ratio(error: float, allowed: float) -> float:
    return error and error / max(allowed, error / HOPELESS, ulp(0))


def refined(
    setting: Setting, attempt: Attempt, blame: Floats, excess: float, cap: float, zoom: float = 1.0
) -> Setting:
    """More of what the leading sources of error need, as far as the cap on work seems to allow.

    `zoom` is the gain in bandwidth that a narrower range has already brought.
    """
    leading = blame * max(min(excess, 4.0), 1.5) >= blame.max()
    room = max(cap / attempt.work, 2.0)
    if leading[WINDOW] and not attempt.request.complete and setting.points < MOST_POINTS:
        wanted = 2.0 if excess < 2 or room < 16 else 4.0
        gain = 2 ** max(round(log2(wanted / zoom)), 0)
        points = max(setting.points, attempt.request.contour.points) * gain
        setting, room = replace(setting, points=min(points, MOST_POINTS)), max(room / gain, 2.0)
    if leading[RULE] and setting.refinement < MOST_REFINEMENT:
        doublings = 1
        if attempt.spectrum.check is None or attempt.spectrum.check.sampled:
            # Scrambled Sobol points gain somewhat more than the square root of their count.
            share = excess * blame[RULE] / blame.sum()
            doublings = int(np.clip(ceil(1.4 * log2(max(1.2 * share, 1))), 1, min(log2(room), 4)))
        setting = replace(setting, refinement=setting.refinement + doublings)
    if leading[FLOOR] and attempt.request.precision > FINEST_PRECISION:
        setting = replace(setting, precision=max(attempt.request.precision / 100, FINEST_PRECISION))
    return setting

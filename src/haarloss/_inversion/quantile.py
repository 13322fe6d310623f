"""Reads VaR and expected shortfall off one attempt, each with the interval that must hold it."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .attempt import FLOOR, Attempt
from .protocol import LossTransform

# A step of the CDF that ends this close to the level has reached it: the relative and absolute
# error that a probability such as 1 - 0.99 has by the time it gets here.
TIE_RELATIVE, TIE_ABSOLUTE = 1e-9, 1e-14
# Such a tie counts only on a step that is this many times higher than its own blur.
TIE_STEP = 1e3
# The rounding of a level near one, which is the least that any blur can be.
LEVEL_ROUNDING = 2.0**-53
# A tail is level if it falls by less than this share of itself over a loss as large as VaR.
FLAT = 1e-5
# Places in the interval of VaR at which ES is tried.
TRIALS = 64
# Sums of the same losses in another order differ by this much, relatively.
SUM_ROUNDING = 1e-13


@dataclass(frozen=True)
class Estimate:
    """VaR, in [low, high], and ES. `blame` ranks the sources of error for each of the two."""

    value_at_risk: float
    low: float
    high: float
    shortfall: float
    shortfall_error: float
    blame: tuple[Floats, Floats]

    @property
    def error(self) -> float:
        """The absolute error of VaR."""
        return max(self.value_at_risk - self.low, self.high - self.value_at_risk)

    def is_tied(self, tail: float) -> bool:
        """Whether VaR is uncertain because the tail is level there, not because it is unknown."""
        return bool(self.blame[0].sum() * self.high < FLAT * tail * self.error)


def estimate(transform: LossTransform, attempt: Attempt, tail: float) -> Estimate | None:
    """The figures at the level 1 - tail, or None if VaR seems to lie beyond the attempt's reach."""
    unit = attempt.request.unit
    losses, survival, errors = _polyline(attempt, tail)
    top = transform.support.upper
    if top == np.inf:
        # Markov's inequality.
        top = max(transform.mean / tail, attempt.request.range_end)
    top /= unit or 1.0
    whole = attempt.request.range_end >= transform.support.upper
    if not whole and not (survival <= tail).any():
        return None
    # The tail only falls, so VaR is above any point surely over it and below any surely under.
    over = np.flatnonzero(survival - errors > tail)
    under = np.flatnonzero(survival + errors <= tail)
    first = int(over[-1]) + 1 if over.size else 0
    last = int(under[0]) if under.size else len(losses)
    low = _crossing(losses, survival - errors, first, tail)
    high = _crossing(losses, survival + errors, last, tail) if under.size else top
    start = min(first, last)
    # Where the tail stays level with `tail`, noise must not put VaR inside that gap.
    reached = tail + float(attempt.errors[FLOOR, 0]) / 2
    middle = start + int(np.argmax(np.append(survival[start:], 0) <= reached))
    value = _crossing(losses, survival, middle, reached)
    low, value, high = (min(each, top) for each in sorted([low, value, high]))
    if unit:
        low, value, high = (min(float(np.ceil(each)), round(top)) for each in (low, value, high))
    if high > low and _is_tie(losses, survival, errors, low, tail, bool(unit)):
        value = high = low
    if unit:
        low, value, high = low * unit, value * unit, high * unit
    low, value, high = (each and max(each, transform.support.least) for each in (low, value, high))
    if high - low <= SUM_ROUNDING * high:
        low = high = value

    span = slice(*np.searchsorted(attempt.losses, [low, high]) + np.array([-1, 1]))
    blame = attempt.errors[:, max(span.start, 0) : span.stop].max(axis=1)
    shortfall, sources = _shortfall(attempt, tail, (low, value, high), blame)
    if low >= transform.support.upper * (1 - SUM_ROUNDING):
        sources[:] = 0
    error = min(float(sources.sum()), max(transform.support.upper - low, 0.0))
    return Estimate(
        value, low, high, min(shortfall, transform.support.upper), error, (blame, sources)
    )


def _shortfall(
    attempt: Attempt, tail: float, quantile: tuple[float, float, float], blame: Floats
) -> tuple[float, Floats]:
    """ES, and its error by source. It is the least of x + E[(L - x)+] / tail, at x = VaR."""
    low, value, high = quantile
    tried = np.append(value, np.linspace(low, min(high, attempt.losses[-1]), TRIALS + 1))
    stop_losses = np.maximum(attempt.stop_loss(tried), 0)
    bounds = tried + stop_losses / tail
    sources = attempt.stop_loss_errors(value, float(stop_losses[0]), blame) / tail
    # Between two trials the slope, 1 - P(L > x) / tail, may hide a lower value still.
    slope = min(2 * blame.sum() / tail, 1e3)
    excess = bounds[0] - bounds.min() + slope * (high - low) / TRIALS
    return float(bounds[0]), sources + blame / blame.sum() * excess


def _polyline(attempt: Attempt, tail: float) -> tuple[Floats, Floats, Floats]:
    """Losses (in units, on a lattice), tails and errors. A known atom is an upright segment."""
    unit = attempt.request.unit
    grid, rest, errors = attempt.losses, attempt.rest, attempt.errors.sum(axis=0)
    atoms, before, after = attempt.atom_steps()
    if unit:
        grid = np.arange(len(grid)) * (1.0 if grid[1] == unit else grid[1] / unit)
        if abs(grid[1] - 1) < SUM_ROUNDING:
            grid = np.round(grid)
        atoms = np.round(atoms / unit)
    survival = rest + np.append(before[0], after)[np.searchsorted(atoms, grid, "right")]
    # Atoms matter only between the last point surely over the tail and the first surely under.
    over, under = (
        np.flatnonzero(survival - errors > tail),
        np.flatnonzero(survival + errors <= tail),
    )
    ends = sorted([over[-1] if over.size else 0, under[0] if under.size else len(grid) - 1])
    part = slice(max(ends[0] - 2, 0), ends[1] + 2)
    grid, rest, errors, survival = grid[part], rest[part], errors[part], survival[part]
    inside = (atoms > grid[0]) & (atoms <= grid[-1])
    atoms, steps = np.repeat(atoms[inside], 2), np.column_stack([before, after])[inside].ravel()
    places = np.searchsorted(grid, atoms)
    return (
        np.insert(grid, places, atoms),
        np.insert(survival, places, steps + np.interp(atoms, grid, rest)),
        np.insert(errors, places, np.interp(atoms, grid, errors)),
    )


def _crossing(losses: Floats, curve: Floats, index: int, tail: float) -> float:
    """Where `curve` passes `tail` on the segment that ends at `index`."""
    if index in (0, len(losses)):
        return float(losses[index - (index > 0)])
    drop = curve[index - 1] - curve[index]
    share = min(max((curve[index - 1] - tail) / drop, 1e-6), 1.0) if drop > 0 else 1.0
    return float(losses[index - 1] + share * (losses[index] - losses[index - 1]))


def _is_tie(
    losses: Floats, survival: Floats, errors: Floats, low: float, tail: float, lattice: bool
) -> bool:
    """Whether a clear step at `low` ends on the level, to within rounding."""
    blur = TIE_RELATIVE * tail + TIE_ABSOLUTE
    after = int(np.searchsorted(losses, low * (1 + SUM_ROUNDING), "right")) - 1
    if not lattice and losses[after] < low * (1 - SUM_ROUNDING):
        return False
    at = max(low, losses[after])
    end = np.interp(at, losses[after:], survival[after:])
    error = float(errors[after : after + 2].max())
    if max(abs(end - tail), error) > blur:
        return False
    if low == 0:
        return True
    before = survival[np.searchsorted(losses, low * (1 - SUM_ROUNDING))]
    if lattice:
        before = np.interp(low - 1, losses, survival)
    elif losses[np.searchsorted(losses, low * (1 - SUM_ROUNDING))] > low * (1 + SUM_ROUNDING):
        return False
    return bool(before - tail > TIE_STEP * min(blur, 2 * error + LEVEL_ROUNDING))

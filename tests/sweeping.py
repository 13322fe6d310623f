"""Judge `loss_distribution` on a random book against the exact answer.

benchmarks/sweep.py runs this over hundreds of books, and the tests over a quick slice.
"""

import time
import warnings
from typing import NamedTuple

import books
import numpy as np
import oracles

import haarloss as hl

LEVELS = (0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999)
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
DEFAULT_TOLERANCE = 1e-4
# The oracles' relative error in a tail probability. Where one is this close to 1 - level, the
# steps on both sides count as right.
NEAR_TIE = 1e-8
# The oracles' relative error in VaR and ES, besides the jitter of the book.
ORACLE_ERROR = 1e-9


class Truth(NamedTuple):
    """The exact figures at one level. The two VaRs differ only at a near-tie."""

    level: float
    lowest_value_at_risk: float
    highest_value_at_risk: float
    expected_shortfall: float


class Outcome(NamedTuple):
    """One query. The errors are pairs for VaR and ES, as shares of the true figure."""

    seed: int
    kind: str
    names: int
    level: float
    tol: float
    errors: tuple[float, float]
    claimed_errors: tuple[float, float]
    warned: bool
    seconds: float

    @property
    def missed(self):
        return not all(error <= self.tol for error in self.errors)

    @property
    def silent_miss(self):
        return self.missed and not self.warned

    @property
    def covered(self):
        return bool(np.less_equal(self.errors, self.claimed_errors).all())

    def __str__(self):
        return (
            f"seed {self.seed:<4} {self.kind:<12} {self.names:>4} names  level {self.level:<8} "
            f"tol {self.tol:.0e}  VaR off {self.errors[0]:.1e} (claims "
            f"{self.claimed_errors[0]:.1e})  ES off {self.errors[1]:.1e} (claims "
            f"{self.claimed_errors[1]:.1e})  {self.seconds:.3f} s{'  warned' * self.warned}"
        )


def exact_figures(book, *, convolution=oracles.convolution):
    """A `Truth` for each of LEVELS."""
    if book.unit is None:
        exact = oracles.enumeration(book.portfolio)
    else:
        exact = convolution(book.portfolio, book.unit)
    return [
        Truth(
            level,
            exact.value_at_risk(level, slack=NEAR_TIE),
            exact.value_at_risk(level, slack=-NEAR_TIE),
            exact.expected_shortfall(level),
        )
        for level in LEVELS
    ]


def check_book(book, truths, tol):
    """An `Outcome` for each truth, from one distribution, so that the first also times its set-up.

    Errors are counted beyond the oracle's own uncertainty.
    """
    uncertainty = ORACLE_ERROR + books.JITTER * book.jittered
    outcomes, loss = [], None
    for truth in truths:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", hl.AccuracyWarning)
            start = time.perf_counter()
            if loss is None:
                loss = hl.loss_distribution(book.portfolio, tol=tol)
            found = loss.value_at_risk(truth.level), loss.expected_shortfall(truth.level)
            seconds, warned = time.perf_counter() - start, bool(caught)
            claimed = loss.error(truth.level)
        errors, claims = relative_errors(found, claimed, truth, uncertainty)
        case = book.seed, book.kind, len(book.portfolio), truth.level, tol
        outcomes.append(Outcome(*case, errors, claims, warned, seconds))
    return outcomes


def relative_errors(found, claimed, truth, uncertainty):
    """The true and the claimed errors of a VaR and ES, each pair as shares of the exact figures."""
    quantile = np.clip(found[0], truth.lowest_value_at_risk, truth.highest_value_at_risk)
    exact = float(quantile), truth.expected_shortfall
    errors = tuple(
        _share(max(abs(value - true) - uncertainty * true, 0.0), true)
        for value, true in zip(found, exact, strict=True)
    )
    claims = _share(claimed.value_at_risk, exact[0]), _share(claimed.expected_shortfall, exact[1])
    return errors, claims


def _share(error, true):
    """A true figure of zero allows no error at all."""
    if true == 0:
        return 0.0 if error == 0 else np.inf
    return float(error / true)

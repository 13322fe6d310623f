"""The quantile of E[L | factors]: the loss of the same book cut into infinitely small names.

Along a line parallel to the main axis, the chance that this exceeds a loss follows from the
places where it crosses that loss. Only the average over such lines needs a quadrature.
"""

import numpy as np
from scipy import special

from .._kernels.matrices import times
from .._mixture.integrators.checks import STANDARD_ERRORS
from .._team import slices
from .._types import Floats, Indices
from .book import Book
from .copula import States
from .product import CHUNK_ENTRIES, CLASS_WORK
from .proposal import Proposal, other_modes
from .rule import Quadrature, is_sampled
from .sampling import REPLICATES

# Crossings are looked for between probes this far apart, or closer in a steep book.
PROBE_STEP, SAMPLED_PROBE_STEP, LEAST_PROBE_STEP = 0.5, 1.25, 0.05
# Lines end, and are left out, where the normal tail is this share of the tail in question.
CUT_OFF = 1e-9
# The first step between lines, and the first count of sampled lines in each replicate.
FIRST_STEP, FIRST_SAMPLES = 0.8, 32
# The most nanoseconds that one set of lines may take to probe.
MOST_WORK = 6e8
# Both searches for a root converge in a few steps; these bound them.
MOST_STEPS, PLACE_ERROR = 60, 1e-9


def asymptotic_quantile(
    book: Book, quadrature: Quadrature, level: float, tol: float
) -> tuple[float, float]:
    """The quantile at `level`, and its error."""
    copula, rows = book.copula, book.classes.rows
    along = copula.directions[rows.direction[rows.slope != 0]]
    if copula.dof is None and copula.dimensions <= 1 and len(np.unique(np.sign(along))) <= 1:
        # The mean loss moves one way with the one factor, so its quantile is at the factor's.
        means = book.class_means
        if book.classes.grid is not None:
            rows, means = book.sensitivities(None), book.names.mean
        factor = np.resize(np.sign(along[:1]) * special.ndtri(level), (copula.dimensions, 1))
        pd = copula.conditional_pd(rows, States(factor, None))
        return float(np.einsum("r,r", pd[:, 0], means)), 0.0
    refinement, previous = 0, np.inf
    while True:
        lines = Lines(book, quadrature, 1 - level, refinement)
        value, spread = lines.quantile(previous)
        error = spread if is_sampled(copula.dimensions) else abs(value - previous)
        if copula.dimensions == 1:
            return value, 0.0
        if error <= tol * value / 2 or (refinement and 2 * lines.work > MOST_WORK):
            return value, error
        refinement, previous = refinement + 1, value


class Lines:
    """The logarithm of the mean loss, probed along weighted lines."""

    def __init__(self, book: Book, quadrature: Quadrature, tail: float, refinement: int) -> None:
        self._book, self._axis, self._tail = book, quadrature.axis, tail
        end = -special.ndtri(CUT_OFF * min(tail, 1 - tail))
        count, widest = len(self._axis) - 1, PROBE_STEP
        if is_sampled(len(self._axis)):
            plain = np.hstack(list(quadrature.sequences.normals(FIRST_SAMPLES << refinement)))
            profile, place = quadrature.profile, -special.ndtri(tail)
            loss = max(float(np.interp(place, profile.places, profile.mean)), 1e-100)
            modes = other_modes(book, self._axis, loss, tail, spread=False)
            across, ratios = Proposal(book, quadrature.basis, place, 0, modes).apply(plain)
            self._weights, widest = ratios / len(ratios), SAMPLED_PROBE_STEP
        else:
            across, self._weights = _product_rule(count, end, refinement)
        self._origins = times(quadrature.basis[:, 1:], across)
        step = np.clip(1 / (quadrature.profile.steepness.max() or 1), LEAST_PROBE_STEP, widest)
        self._places = places = np.linspace(-end, end, int(2 * end / step) + 2)
        lines = np.arange(len(self._weights))
        self._logs = self._log_mean(np.repeat(lines, len(places)), np.tile(places, len(lines)))
        self._logs = self._logs.reshape(len(lines), len(places))
        self.work = self._logs.size * (len(book.classes) + len(self._axis)) * CLASS_WORK

    def quantile(self, guess: float) -> tuple[float, float]:
        """The quantile, and its error if the lines are replicates of a sample."""
        low, high = float(self._logs.min()), float(self._logs.max())
        log = float(np.log(guess))
        if not low < log < high:
            order = np.argsort(-self._logs, axis=None)
            masses = np.cumsum(np.outer(self._weights, np.exp(-(self._places**2) / 2)).flat[order])
            log = float(self._logs.flat[order[np.searchsorted(masses, self._tail * masses[-1])]])
        for _ in range(MOST_STEPS):
            tails, density = self._tails(log)
            tail = float(tails.sum())
            low, high = (log, high) if tail > self._tail else (low, log)
            step = np.log(tail / self._tail) * tail / density if tail and density else np.inf
            log = log + step if low <= log + step <= high else (low + high) / 2
            # The slopes are good to about the root of that error, and so is each step.
            if min(abs(step) ** 1.5, high - low) < PLACE_ERROR:
                break
        spread = 0.0
        if is_sampled(len(self._axis)) and density:
            replicates = tails.reshape(REPLICATES, -1).sum(axis=1)
            spread = STANDARD_ERRORS * np.sqrt(REPLICATES) * replicates.std(ddof=1) / density
        return float(np.exp(log)), float(spread * np.exp(log))

    def _tails(self, log: float) -> tuple[Floats, float]:
        """Each line's weighted chance of a mean loss above exp(log), and the density of `log`."""
        above = self._logs > log
        lines, probes = np.nonzero(above[:, 1:] != above[:, :-1])
        places, slopes = self._crossings(lines, probes, log)
        signed = np.where(above[lines, probes], -1, 1) * special.ndtr(-places)
        tails = self._weights * (above[:, 0] + np.bincount(lines, signed, len(above)))
        densities = self._weights[lines] * np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi)
        return tails, float((densities / np.abs(slopes)).sum())

    def _crossings(self, lines: Indices, probes: Indices, log: float) -> tuple[Floats, Floats]:
        """Places and slopes, by the secant method held between two probes."""
        low, high = self._places[probes], self._places[probes + 1]
        places, gaps = high.copy(), self._logs[lines, probes + 1] - log
        slopes = (gaps + log - self._logs[lines, probes]) / (high - low)
        moving = np.arange(len(lines))
        for _ in range(MOST_STEPS):
            moved = np.clip(places - gaps / slopes, low, high)[moving] - places[moving]
            places[moving] += moved
            # The secant method's next step is about the square of this one.
            far = moved**2 > PLACE_ERROR
            moving, moved = moving[far], moved[far]
            if not moving.size:
                break
            found = self._log_mean(lines[moving], places[moving]) - log
            secant = (found - gaps[moving]) / moved
            slopes[moving] = np.where(secant * slopes[moving] > 0, secant, slopes[moving])
            gaps[moving] = found
        return places, slopes

    def _log_mean(self, lines: Indices, places: Floats) -> Floats:
        book, means = self._book, np.empty(len(lines))
        for part in slices(len(lines), max(CHUNK_ENTRIES // 8 // len(book.classes), 1)):
            normals = self._origins[:, lines[part]] + np.outer(self._axis, places[part])
            pd = book.copula.conditional_pd(book.classes.rows, book.copula.states(normals))
            means[part] = np.einsum("r,rk->k", book.class_means, pd)
        return np.log(np.maximum(means / book.total, 1e-200)) + float(np.log(book.total))


def _product_rule(dimensions: int, end: float, refinement: int) -> tuple[Floats, Floats]:
    """The lines' coordinates [dimension, line] across the axis, and their weights."""
    step = FIRST_STEP * 2 ** (-refinement / max(dimensions, 1))
    count = int(end / step)
    normals = (np.indices((2 * count + 1,) * dimensions, float) - count) * step
    normals = normals.reshape(dimensions, (2 * count + 1) ** dimensions)
    squares = (normals**2).sum(axis=0)
    weights = np.exp(-squares / 2) * (step / np.sqrt(2 * np.pi)) ** dimensions
    return normals[:, squares < end**2], weights[squares < end**2]

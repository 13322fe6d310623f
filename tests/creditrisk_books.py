"""Random CreditRisk+ books, and their answers on a lattice by code that the package does not share.

benchmarks/creditrisk_plus_sweep.py judges hundreds of these, and the tests a quick slice.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, special
from sweeping import Outcome

import haarloss as hl

KINDS = ("lumpy", "few", "lattice", "near_lattice", "round", "giant", "rare", "smooth", "clusters")
LEVELS = (0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999)
# The FFT's period is this many times the table that is kept, and its tilt over a period is e^-24.
# What wraps round is then 4e-11 of the tail, and rounding grows by no more than e^6.
PERIODS = 4
TILT = 24.0
# Where a tail probability is within this share of 1 - level, the steps on both sides are right.
NEAR_TIE = 1e-6
# The relative error of the oracle's ES on a lattice, from rounding at the highest level.
ORACLE_ERROR = 1e-6
# The largest table of an enumeration.
MOST_ENTRIES = 5e6


class Book(NamedTuple):
    """`shares[n, k]` is row n's share in sector k. Losses are multiples of any `unit`."""

    losses: np.ndarray
    pd: np.ndarray
    shares: np.ndarray
    variances: np.ndarray
    unit: float | None = None

    def distribution(self, **options):
        pure = np.isin(self.shares, (0, 1)).all() and self.shares.any(axis=1).all()
        factors = {"sector": self.shares.argmax(axis=1)} if pure else {"weights": self.shares}
        portfolio = hl.Portfolio(self.losses, self.pd, **factors)
        by_label = dict(enumerate(self.variances))
        return hl.creditrisk_plus(portfolio, sector_variance=by_label, **options)

    def sectors(self):
        """Each sector's intensities and variance, and last those of specific risk."""
        specific = np.maximum(1 - self.shares.sum(axis=1), 0)
        shares = [*self.shares.T, specific]
        return [(self.pd * w, v) for w, v in zip(shares, [*self.variances, 0], strict=True)]


def draw(seed):
    """A book of the kind KINDS[seed % len(KINDS)]."""
    rng = np.random.default_rng([12, seed])
    kind = KINDS[seed % len(KINDS)]

    def spread(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    rows = int(
        spread(*{"lumpy": (6, 60), "few": (1, 6), "smooth": (300, 5000)}.get(kind, (8, 3000)))
    )
    losses = rng.lognormal(0, rng.uniform(0.3, 1.8), rows)
    pd = np.minimum(spread(1e-3, 0.1) * rng.lognormal(0, 0.8, rows), 1)
    unit = None
    if kind == "lattice":
        unit = float(rng.choice([1, 0.45, 2500]))
        losses = unit * rng.integers(1, int(spread(2, 200)), rows)
    elif kind == "near_lattice":
        losses = rng.integers(1, int(spread(2, 8)), rows) * rng.normal(1, spread(1e-6, 1e-2), rows)
    elif kind == "round":
        losses = np.ceil(losses * spread(1, 30))
        losses[: rng.integers(1, 4)] *= rng.uniform(0.5, 1.5)
    elif kind == "giant":
        losses[0], pd[0] = losses.sum() * spread(0.1, 100), spread(1e-6, 0.02)
    elif kind == "rare":
        pd *= spread(1e-3, 0.3) / pd.sum()
    elif kind == "clusters":
        losses = rng.choice(rng.lognormal(0, 1.5, rng.integers(2, 5)), rows)
    if unit is None:
        losses *= spread(1e-3, 1e7)

    sectors = int(rng.choice([1, 1, 2, 3, 6]))
    shares = np.eye(sectors)[rng.integers(sectors, size=rows)]
    if rng.random() < 0.4:
        shares = rng.dirichlet(np.full(sectors + 1, 0.7), rows)[:, :-1]
    low, high = [(1e-10, 1e-2), (0.1, 2), (0.1, 2), (2, 40), (1e-3, 20)][rng.integers(5)]
    return Book(losses, pd, shares, spread(low, high, sectors), unit)


def panjer(book, count):
    """P(L = j unit) for j < count, by Panjer's (1981) recursion in each sector."""
    units = np.rint(book.losses / book.unit).astype(int)
    total = np.eye(1, count)[0]
    for intensities, variance in book.sectors():
        rates = np.bincount(units, intensities, count)[:count]
        defaults = intensities.sum()
        masses = np.zeros(count)
        masses[0] = (1 + variance * defaults) ** (-1 / variance) if variance else np.exp(-defaults)
        for j in range(1, count):
            sizes = np.arange(1, j + 1)
            terms = (variance + (1 - variance) * sizes / j) * rates[sizes] * masses[j - sizes]
            masses[j] = terms.sum() / (1 + variance * defaults)
        total = np.convolve(total, masses)[:count]
    return total


class Table:
    """The distribution on `count` multiples of `unit`, by a tilted FFT.

    A loss between two multiples is split between them so that its mean is kept.
    """

    def __init__(self, book, unit, count):
        self.book, self.unit, self.count = book, unit, count
        self.size = fft.next_fast_len(PERIODS * count, real=True)
        self.tilt = np.exp(-TILT * np.arange(self.size) / self.size)
        self.places = np.round(book.losses / unit, 9)
        self.mean = book.losses @ book.pd
        self.sectors = [sector for sector in book.sectors() if sector[0].any()]
        self.sums = [self._sum(intensities) for intensities, _ in self.sectors]
        logs = [
            -special.log1p(-variance * own) / variance if variance else own
            for own, (_, variance) in zip(self.sums, self.sectors, strict=True)
        ]
        self.transform = np.exp(sum(logs))
        self.masses = self._masses(self.transform)
        self.tails = 1 - np.cumsum(self.masses, dtype=np.longdouble).astype(float)

    def step(self, level, slack=0.0):
        """VaR in units; `count` if it lies beyond the table."""
        return int(np.argmax(np.append(self.tails, 0) <= (1 - level) * (1 + slack)))

    def expected_shortfall(self, level):
        step = self.step(level)
        return self.unit * step + (self.mean - self.unit * self.tails[:step].sum()) / (1 - level)

    def contributions(self, level):
        """Those to VaR and to ES. A default of sector k comes with its gamma shape raised by 1."""
        step = self.step(level)
        left = step - self.places
        grid = np.arange(-1, self.count)
        at, above = 0, 0
        for own, (intensities, variance) in zip(self.sums, self.sectors, strict=True):
            masses = np.append(0, self._masses(self.transform / (1 - variance * own)))
            at += intensities * np.interp(left, grid, masses)
            above += intensities * (1 - np.interp(left, grid, masses.cumsum()))
        at *= self.book.losses / self.masses[step]
        on_step = 1 - level - self.tails[step]
        return at, (self.book.losses * above + on_step * at) / (1 - level)

    def _sum(self, intensities):
        below = np.minimum(self.places, self.size).astype(int)
        upper_share = np.where(below < self.size, self.places - below, 0)
        rates = np.bincount(below, intensities * (1 - upper_share), self.size + 2)
        rates += np.bincount(below + 1, intensities * upper_share, self.size + 2)
        return fft.rfft(rates[: self.size] * self.tilt) - intensities.sum()

    def _masses(self, transform):
        return fft.irfft(transform, self.size)[: self.count] / self.tilt[: self.count]


def table_for(book, level, cells):
    """A table that just holds VaR: on the book's own lattice, or else on about `cells` points."""
    reach = book.losses @ book.pd / (1 - level) * 1.01  # Markov's inequality
    while True:
        step = Table(book, reach / 2**12, 2**12).step(level)
        reach *= min((1.05 * step + 30) / 2**12, 1)
        if step > 2**10 or reach < book.losses.min():
            break
    if book.unit:
        return Table(book, book.unit, int(reach / book.unit) + 2)
    return Table(book, reach / cells, cells)


def enumerated_contributions(book, level, reach):
    """The exact contributions to ES, from all outcomes up to `reach`; None if they are too many.

    Given the factors, an outcome's probability is a polynomial in them times an exponential. So a
    Gauss-Laguerre rule of half its degree is exact.
    """
    counts = np.zeros((1, 0), np.int8)
    for row, loss in enumerate(book.losses):
        room = (reach - counts @ book.losses[:row]) // loss
        if (room.sum() + len(counts)) * len(book.losses) > MOST_ENTRIES or room.max() > 100:
            return None
        parents = np.repeat(np.arange(len(counts)), room.astype(int) + 1)
        own = np.arange(len(parents)) - np.searchsorted(parents, parents)
        counts = np.column_stack([counts[parents], own.astype(np.int8)])

    *sectors, (specific, _) = book.sectors()
    degree = counts.sum(axis=1).max() // 2 + 1
    if degree ** len(sectors) * len(counts) > MOST_ENTRIES:
        return None
    means, weights = specific[None], np.exp(-specific.sum())[None]
    for intensities, variance in sectors:
        # The rule's Jacobi matrix, scaled to a mean of 1, holds for the least variance too.
        order = np.arange(degree)
        beside = np.sqrt(variance * order * (1 + variance * (order - 1)))[1:]
        nodes, vectors = np.linalg.eigh(np.diag(1 + 2 * variance * order) + np.diag(beside, -1))
        tilt = variance * intensities.sum()
        means = (means[:, None] + np.outer(nodes / (1 + tilt), intensities)).reshape(
            -1, len(book.pd)
        )
        weights = np.outer(weights, vectors[0] ** 2 * np.exp(-np.log1p(tilt) / variance)).ravel()
    factorials = special.gammaln(counts + 1.0).sum(axis=1, keepdims=True)
    chances = np.exp(counts @ np.log(means.T) - factorials) @ weights

    totals = counts @ book.losses
    order = np.argsort(totals)
    quantile = totals[order][np.argmax(chances[order].cumsum() >= level)]
    at = np.abs(totals - quantile) <= 1e-13 * quantile
    below = (totals < quantile) & ~at
    # The best `level` of outcomes is all below VaR, and a part of those on it.
    best = chances * (below + at * (level - chances[below].sum()) / chances[at].sum())
    return book.losses * (book.pd - best @ counts) / (1 - level)


def check(seed, level, tol=1e-4, cells=2**18):
    """An `Outcome`, with errors counted beyond the oracle's own, and the error of contributions.

    Off a lattice, the oracle's error is taken from a table of half the cells. The contributions
    are those to ES, and on a lattice to VaR too; their largest error is a share of the total.
    Off a lattice they are held against an enumeration, where that can be had.
    """
    book = draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", hl.AccuracyWarning)
        start = time.process_time()
        loss = book.distribution(tol=tol)
        found = np.array([loss.value_at_risk(level), loss.expected_shortfall(level)])
        seconds = time.process_time() - start
        claimed = loss.error(level)
        contributions = loss.contributions(level)

    table = table_for(book, level, cells)
    lowest, highest = (table.unit * table.step(level, slack) for slack in (NEAR_TIE, -NEAR_TIE))
    true = np.array([np.clip(found[0], lowest, highest), table.expected_shortfall(level)])
    uncertainty = ORACLE_ERROR * true
    at, beyond = table.contributions(level)
    gaps = [np.abs(contributions.expected_shortfall - beyond).max() / true[1]]
    if book.unit:
        gaps.append(np.abs(contributions.value_at_risk - at).max() / (true[0] or 1))
    else:
        coarse = Table(book, 2 * table.unit, table.count // 2)
        others = [coarse.unit * coarse.step(level), coarse.expected_shortfall(level)]
        uncertainty += np.abs(others - true) + np.array([2 * table.unit, 0])
        gaps[0] -= np.abs(coarse.contributions(level)[1] - beyond).max() / true[1]
        exact = enumerated_contributions(book, level, 1.01 * highest + 10 * table.unit)
        if exact is not None:
            gaps = [np.abs(contributions.expected_shortfall - exact).max() / true[1]]

    scale = np.maximum(true, 1e-300)
    errors = tuple(np.maximum(np.abs(found - true) - uncertainty, 0) / scale)
    claims = claimed.value_at_risk / scale[0], claimed.expected_shortfall / scale[1]
    case = seed, KINDS[seed % len(KINDS)], len(book.pd), level, tol
    return Outcome(*case, errors, claims, bool(caught), seconds), max(*gaps, 0)

"""Time CreditRisk+ on a million loans in ten sectors, from arrays to VaR and ES.

Its peers are the one-factor Gaussian model on the same loans, and an FFT on the coarsest lattice
that is good to 1e-4. The exit status is 1 if it takes more than three times the Gaussian model.
"""

import sys

import numpy as np
import workloads
from report import Measured, Report
from scipy import fft
from timing import side_by_side
from workloads import LEVEL, MILLION

import haarloss as hl

SECTORS = 10
VARIANCES = np.linspace(0.5, 2.0, SECTORS)
TOL = 1e-4
# The FFT's period ends so many standard deviations above the mean, with a tail far below 1e-8.
PERIOD_STDS = 20
# The truth is the FFT with 2^22 cells, and its peer has one of these counts.
TRUE_CELLS = 2**22
PEER_CELLS = [2**power for power in range(10, 22)]


def unbanded(exposure, pd, sector):
    book = hl.Portfolio(exposure, pd, sector=sector)
    loss = hl.creditrisk_plus(book, sector_variance=VARIANCES)
    return np.array([loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL)])


def on_lattice(exposure, pd, sector, cells):
    """Each exposure is split between its two neighbours on the lattice, keeping its mean.

    That needs a far coarser lattice than rounding up does. All the loops are NumPy's and SciPy's.
    """
    expected = exposure * pd
    means = np.bincount(sector, expected)
    std = np.sqrt(expected @ exposure + VARIANCES @ means**2)
    unit = max(means.sum() + PERIOD_STDS * std, 2 * exposure.max()) / cells
    places = exposure / unit
    below = places.astype(np.intp)
    upper_rates = pd * (places - below)
    below += sector * cells
    rates = np.bincount(below, pd - upper_rates, SECTORS * cells)
    rates += np.bincount(below + 1, upper_rates, SECTORS * cells)

    logarithm = 0
    for own, variance in zip(rates.reshape(SECTORS, cells), VARIANCES, strict=True):
        logarithm -= np.log(1 - variance * (fft.rfft(own) - own.sum())) / variance
    tails = 1 - np.cumsum(fft.irfft(np.exp(logarithm)))
    step = np.argmax(tails <= 1 - LEVEL)
    excess = means.sum() - unit * tails[:step].sum()
    return np.array([unit * step, unit * step + excess / (1 - LEVEL)])


def compare(report, shape):
    columns = workloads.large_book(shape, MILLION)
    sector = np.random.default_rng(1).integers(SECTORS, size=MILLION)
    loans = columns["exposure"], columns["pd"], sector
    truth = on_lattice(*loans, TRUE_CELLS)

    def error(figures):
        return float(np.abs(figures / truth - 1).max())

    cells = next(each for each in PEER_CELLS if error(on_lattice(*loans, each)) <= TOL)
    ours, gaussian, lattice = side_by_side(
        lambda: unbanded(*loans),
        lambda: workloads.risk_figures(columns),
        lambda: on_lattice(*loans, cells),
    )
    measured = Measured(ours.seconds, error(ours.result))
    report.slower(f"{shape}: one Gaussian factor", measured, Measured(gaussian.seconds), 3)
    peer = Measured(lattice.seconds, error(lattice.result))
    report.slower(f"{shape}: FFT on {cells:,} cells", measured, peer)
    report.limit(f"  {shape}: error against {TRUE_CELLS:,} cells", measured.error, TOL)


def main():
    report = Report()
    report.heading("CreditRisk+ on a million loans", "haarloss", "peer", "slower")
    for shape in ("graded", "pareto"):
        compare(report, shape)
    report.print_summary()
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())

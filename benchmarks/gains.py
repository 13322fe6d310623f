"""Time short positions, the LGD link and rating migration, from arrays to 99.9% VaR and ES.

Each stands beside the default model on the same names and factor, and migration also beside a
compiled simulation. The exit status is 1 if a ratio misses its target.
"""

import argparse
import ctypes
import sys
import warnings

import numpy as np
import workloads
from common import DOUBLES, INTEGERS, TUNED, c_library, gain_books, oracles
from report import Measured, Report
from timing import best_of, side_by_side
from workloads import LEVEL, MILLION

import haarloss as hl

STATES = 8
SHORT_SHARE = 0.2
LGDS = (0.25, 0.45, 0.6)
# The most time that each model may take, as a multiple of the default model's.
TARGETS = {"shorts": 2, "link": 4, "migration": 8}
# Names x scenarios that the simulation draws: a few seconds of work.
DRAWS = 10**9


def books(names):
    """Functions that build each model's book from arrays, with the model's options."""
    rng = np.random.default_rng(0)
    face, rho = rng.lognormal(0, 1, names), rng.choice(workloads.CORRELATIONS, names)
    ratings = rng.integers(STATES - 1, size=names)
    chances = gain_books.transition_rows(rng, STATES)[ratings]
    losses = face[:, None] * gain_books.bond_losses(rng, ratings, STATES)
    pd, lgd = chances[:, -1].copy(), rng.choice(LGDS, names)
    signed = np.where(rng.random(names) < SHORT_SHARE, -face, face)
    return {
        "default": (lambda: hl.Portfolio(face, pd, rho=rho, lgd=lgd), {}),
        "shorts": (lambda: hl.Portfolio(signed, pd, rho=rho, lgd=lgd, shorts=True), {}),
        "link": (lambda: hl.Portfolio(face, pd, rho=rho, lgd=lgd), gain_books.LINK),
        "migration": (lambda: hl.MigrationPortfolio(losses, chances, rho=rho), {}),
    }


def job(build, options):
    """A call that gives VaR and ES, and whether they came with a warning."""

    def run():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hl.AccuracyWarning)
            loss = hl.loss_distribution(build(), **options)
            figures = loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL)
        return figures, bool(caught)

    return run


def simulated(book, scenarios):
    """A sample of the book's loss, by benchmarks/c/migration.c."""
    traits, classes = np.unique(np.c_[book.probabilities, book.rho], axis=0, return_inverse=True)
    classes, rho = classes.ravel(), traits[:, -1]
    thresholds = (
        gain_books.gain_oracles.thresholds(traits[:, :-1], None) / np.sqrt(1 - rho)[:, None]
    )
    starts = np.append(0, np.cumsum(np.bincount(classes)))
    amounts, losses = book.losses[np.argsort(classes)], np.empty(scenarios)
    migrate = c_library("migration", TUNED).migrate
    count, seed = ctypes.c_int64, ctypes.c_uint64
    migrate.argtypes = [count, count, INTEGERS, DOUBLES, DOUBLES, DOUBLES, seed, count, DOUBLES]
    model = starts, np.ascontiguousarray(thresholds), np.sqrt(rho / (1 - rho)), amounts
    migrate(len(traits), STATES, *model, 1, scenarios, losses)
    return oracles.Sample(losses)


def beside_simulation(report, book, ours, figures):
    scenarios = DRAWS // len(book)
    timed = best_of(lambda: simulated(book, scenarios))
    estimates = timed.result.value_at_risk(LEVEL), timed.result.expected_shortfall(LEVEL)
    error = max(spread / value for value, spread in estimates)
    report.faster(
        f"{len(book):,} bonds, {scenarios:,} scenarios", ours, Measured(timed.seconds, error)
    )
    gaps = (
        abs(figure - value) / spread
        for figure, (value, spread) in zip(figures, estimates, strict=True)
    )
    report.limit("  haarloss less the simulation, in standard errors", max(gaps), oracles.SIGMAS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=int, nargs="+", default=[1_000, MILLION])
    report = Report()
    for names in parser.parse_args().names:
        report.heading(f"{names:,} names", "model", "default", "slower")
        models = books(names)
        timed = dict(
            zip(models, side_by_side(*(job(*each) for each in models.values())), strict=True)
        )
        measured = {
            name: Measured(each.seconds, None, each.result[1]) for name, each in timed.items()
        }
        for name, at_most in TARGETS.items():
            report.slower(name, measured[name], measured["default"], at_most)
        # Fewer scenarios would leave the tail beyond VaR too empty for a standard error.
        if DRAWS // names * (1 - LEVEL) >= 100:
            report.heading("Rating migration", "haarloss", "simulation", "faster")
            book, figures = models["migration"][0](), timed["migration"].result[0]
            beside_simulation(report, book, measured["migration"], figures)
    report.print_summary()
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())

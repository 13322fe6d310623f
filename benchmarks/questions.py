"""Time the questions to a solved book, and measure their errors against tight solves.

Times are in units of one solve for VaR and ES, and include that solve. The exit status is 1 if a
target is missed.
"""

import argparse
import sys
import warnings

import numpy as np
from common import bank_books, books
from report import Measured, Report
from timing import side_by_side
from workloads import LEVEL

import haarloss as hl

NAMES, CANDIDATES, DRAWS = 10_000, 1_000, 1_000_000
FIELDS = ("exposure", "pd", "lgd", "rho", "sector")
# The tolerance of the solves whose differences are the truth, and the share by which PDs move.
TIGHT_TOL, BUMP = 1e-5, 0.03


def columns_of(book):
    return {field: getattr(book, field) for field in FIELDS if getattr(book, field) is not None}


def rows_of(columns, rows):
    return {field: values[rows] for field, values in columns.items()}


def lognormal(names, seed=0, scored=False):
    rng = np.random.default_rng(seed)
    pd = np.exp(rng.normal(-5, 1.3, names)).clip(1e-4, 0.3)
    if not scored:
        pd = rng.choice([0.001, 0.003, 0.008, 0.02, 0.05], names)
    return hl.Portfolio(rng.lognormal(13, 1.2, names), pd, rho="basel", lgd=0.45)


def bank_book(name):
    columns, options = bank_books.make(name)
    return hl.Portfolio(**columns), options


def figures(loss):
    return np.array([loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL)])


def changes(found):
    return np.array([found.value_at_risk, found.expected_shortfall])


def hedged(book):
    return book.replace(
        exposure=book.exposure * np.resize([1, 1, 1, 1, -1], len(book)), shorts=True
    )


def bonds(book):
    """With seven states before default, whose losses differ from bond to bond."""
    durations = np.random.default_rng(2).uniform(0.3, 2, (len(book), 1))
    moves = durations * [-0.012, -0.01, -0.006, 0, 0.05, 0.1, 0.2]
    odds = np.array([0.0002, 0.0033, 0.06, 0.87, 0.053, 0.012, 0.0015])
    chances = np.c_[np.outer(1 - book.pd, odds), book.pd]
    return hl.MigrationPortfolio(
        book.exposure[:, None] * np.c_[moves, book.lgd], chances, rho=book.rho
    )


def time_book(report, name, book, options, has_targets=True):
    candidates = book[np.random.default_rng(1).choice(len(book), CANDIDATES)]
    stress = -2.5 if book.sector is None else {book.sector[0]: -2.5}

    def solved():
        loss = hl.loss_distribution(book, **options)
        figures(loss)
        return loss

    jobs = {
        "sensitivities": (lambda: solved().sensitivities(LEVEL), 5),
        "1,000 candidates": (lambda: solved().incremental(candidates, LEVEL), 10),
        "given": (lambda: figures(hl.loss_distribution(book, **options).given(stress)), 2),
        "scenario": (lambda: solved().scenario(LEVEL), None),
        "a million draws": (
            lambda: hl.loss_distribution(book, **options).rvs(DRAWS, 0),
            None if options else 20,
        ),
    }
    solve, *timed = side_by_side(solved, *(job for job, _ in jobs.values()))
    for (question, (_, most)), each in zip(jobs.items(), timed, strict=True):
        times = Measured(each.seconds), Measured(solve.seconds)
        report.slower(f"{name}: {question}", *times, most if has_targets else None)


def speed(report):
    report.heading("Questions, with their solve", "question", "one solve", "slower")
    time_book(report, "10,000 graded", lognormal(NAMES), {})
    time_book(report, "10,000 scored", lognormal(NAMES, scored=True), {})
    time_book(report, "P4", books.paper_book(4), {})
    time_book(report, "eleven_scored", *bank_book("eleven_scored"))


def states(report):
    report.heading("The same under the further models", "question", "one solve", "slower")
    book = lognormal(NAMES)
    time_book(report, "shorts", hedged(book), {}, False)
    time_book(report, "migration", bonds(book), {}, False)
    time_book(report, "link", book, {"lgd_link": "frye-jacobs"}, False)


def one_factor_errors(names, seed):
    """Of candidates, in tolerances of each figure; and relative, of a tenth of the PDs together."""
    columns = columns_of(lognormal(names, seed))
    loss = hl.loss_distribution(hl.Portfolio(**columns))

    def tight(changed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hl.AccuracyWarning)
            return figures(hl.loss_distribution(hl.Portfolio(**changed), tol=TIGHT_TOL))

    alone, loans = tight(columns), rows_of(columns, np.arange(4))
    loans["exposure"] = alone[0] * np.array([0.003, 0.03, 0.3, 1.5])
    joined = [
        {field: np.append(values, loans[field][row]) for field, values in columns.items()}
        for row in range(4)
    ]
    exact = np.transpose([tight(each) - alone for each in joined])
    missed = np.abs(changes(loss.incremental(hl.Portfolio(**loans), LEVEL)) - exact)

    moved = BUMP * columns["pd"] * (np.arange(names) % 10 == 0)
    up, down = (tight(columns | {"pd": columns["pd"] + sign * moved}) for sign in (1, -1))
    found = loss.sensitivities(LEVEL)
    slopes = np.array([found.value_at_risk.pd, found.expected_shortfall.pd]) @ moved
    in_tolerances = (missed / (loss.tol * (alone[:, None] + exact))).max(axis=1)
    return np.append(in_tolerances, np.abs(2 * slopes / (up - down) - 1))


def sampled_errors(name):
    """Against the same questions at a tenth of the tolerance, with another seed."""
    book, options = bank_book(name)
    candidates = hl.Portfolio(**rows_of(columns_of(book), np.arange(200)))
    answers = []
    for more in ({}, {"tol": 1e-4, "seed": 1}):
        loss = hl.loss_distribution(book, **options, **more)
        found = loss.sensitivities(LEVEL)
        slopes = np.array([found.value_at_risk.pd, found.expected_shortfall.pd])
        scenario = np.array(list(loss.scenario(LEVEL).values()))
        answers.append((slopes, changes(loss.incremental(candidates, LEVEL)), scenario))
    (slopes, added, scenario), (true_slopes, true_added, true_scenario) = answers
    relative = [
        np.quantile(np.abs(each - 1), [0.5, 1])
        for each in (added / true_added, slopes / true_slopes)
    ]
    return np.append(relative, np.abs(scenario - true_scenario).max())


def accuracy(report):
    print("\nWorst of five books: candidates' VaR and ES in tolerances; slopes of VaR and ES by PD")
    for names in (150, 400, 1000, 10_000):
        worst = np.max([one_factor_errors(names, seed) for seed in range(5)], axis=0)
        print(f"{names:14,}", *(f"{each:9.1e}" for each in worst), flush=True)
    print("\nMedian and worst row: candidates, then slopes by PD; the scenario's worst factor")
    for name in ("eleven_graded", "eleven_scored", "student"):
        print(f"{name:14}", *(f"{each:9.1e}" for each in sampled_errors(name)), flush=True)


def main():
    sections = {"speed": speed, "states": states, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="?", choices=sections, help="default: all")
    chosen = parser.parse_args().section
    report = Report()
    for name in [chosen] if chosen else sections:
        sections[name](report)
    report.print_summary()
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())

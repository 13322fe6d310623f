"""The jobs of against_release.py, and the process that times them under either version.

It reads a job's name from each line of stdin, and answers with a line of JSON. Only the public
interface is used, so that any release can run it.
"""

import functools
import json
import sys
import time
import warnings

import numpy as np
import workloads
from common import books
from scipy.special import ndtr, ndtri
from workloads import MILLION

import haarloss as hl

PD_SCENARIOS = 200
CDF_POINTS = 200
# Tails that fall evenly on a logarithmic scale, from level 0.9 to 0.9999.
LEVELS = 1 - np.geomspace(0.1, 1e-4, 100)
# The slowest query of sweep.py at the default tolerance, under release 0.1.0.
SLOWEST_SEED, SLOWEST_LEVEL = 106, 0.999999


def _columns(name):
    return workloads.columns_of(books.reference_book(name))


def reference(name, **options):
    options |= books.reference_options(name)
    return functools.partial(workloads.risk_figures, _columns(name), **options)


def large(shape, names, **options):
    return functools.partial(workloads.risk_figures, workloads.large_book(shape, names), **options)


def pd_scenarios():
    columns = _columns("corporate")
    pds = [ndtr(ndtri(columns["pd"]) + shift) for shift in np.linspace(0, 0.5, PD_SCENARIOS)]

    def run():
        scenarios = {number: hl.Portfolio(**columns | {"pd": pd}) for number, pd in enumerate(pds)}
        results = hl.run_batch(scenarios).values()
        return [(*each.value_at_risk, *each.expected_shortfall) for each in results]

    return run


def cdf(name):
    columns, values = _columns(name), books.REFERENCE[name]
    last = values["value_at_risk"][values["levels"].index(0.9999)]
    points = np.linspace(0, last, CDF_POINTS + 1)[1:]
    return lambda: hl.loss_distribution(hl.Portfolio(**columns)).cdf(points)


def at_levels(columns, levels):
    def run():
        loss = hl.loss_distribution(hl.Portfolio(**columns))
        return loss.value_at_risk(levels), loss.expected_shortfall(levels)

    return run


def many_levels(name):
    return at_levels(_columns(name), LEVELS)


def slowest():
    book = books.random_book(SLOWEST_SEED).portfolio
    return at_levels(workloads.columns_of(book) | {"borrower": book.borrower}, SLOWEST_LEVEL)


def coefficients(workers):
    book = books.paper_book(4)
    return lambda: hl.haar_approximation(book, m=10, nodes=20, workers=workers).coefficients()


def ten_sectors(names):
    columns, model = workloads.resampled_sectors(names), books.reference_options("ten_sectors")
    return functools.partial(workloads.risk_figures, columns, **model)


def _jobs():
    """Each job's group, its label, and a function that makes its inputs and returns the call."""
    bind, paper = functools.partial, ("p1", "p2", "p3", "p4")
    for name in paper:
        yield "paper", name.upper(), bind(reference, name)
    yield "batch", f"{PD_SCENARIOS} PD scenarios of corporate", pd_scenarios
    for name in ("corporate", "p2"):
        yield "cdf", f"cdf at {CDF_POINTS} points, {name}", bind(cdf, name)
    for name in ("corporate", "p2"):
        yield "levels", f"{LEVELS.size} levels, {name}", bind(many_levels, name)
    for name in books.REFERENCE:
        if name not in paper:
            yield "reference", name, bind(reference, name)
    for name, tol in workloads.TIGHT_CALLS:
        yield "tight", f"{name}, tol={tol:g}", bind(reference, name, tol=tol)
    for names in (1_000, 100_000):
        yield "sectors", f"ten sectors, {names:,} names", bind(ten_sectors, names)
    for workers in (1, 2):
        yield "kernels", f"Haar coefficients of P4, workers={workers}", bind(coefficients, workers)
    for shape in workloads.SHAPES:
        yield "million", f"10^6 names, {shape}", bind(large, shape, MILLION)
    yield "contributions", "contributions, P4", bind(reference, "p4", contributions=True)
    for shape in ("graded", "scored"):
        make = bind(large, shape, MILLION, contributions=True)
        yield "contributions", f"contributions, 10^6 names, {shape}", make
    for name in ("lumpy", "near_lattice", "student", "two_sectors", "ten_sectors"):
        yield "workers", f"{name}, workers=2", bind(reference, name, workers=2)
    for shape in ("graded", "scored"):
        yield "workers", f"10^6 names, {shape}, workers=2", bind(large, shape, MILLION, workers=2)
    for shape in ("graded", "scored"):
        yield "ten-million", f"10^7 names, {shape}", bind(large, shape, 10 * MILLION)
    yield "slowest", f"sweep seed {SLOWEST_SEED} at {SLOWEST_LEVEL}", slowest


JOBS = {label: (group, make) for group, label, make in _jobs()}


def main():
    prepared = functools.lru_cache(1)(lambda label: JOBS[label][1]())
    reference("p1")()  # Loads lazy imports.
    print(json.dumps([hl.__version__, hl.__path__[0]]), flush=True)
    for line in sys.stdin:
        call = prepared(line.strip())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hl.AccuracyWarning)
            start = time.perf_counter()
            figures = call()
            seconds = time.perf_counter() - start
        print(json.dumps([seconds, np.ravel(figures).tolist(), bool(caught)]), flush=True)


if __name__ == "__main__":
    main()

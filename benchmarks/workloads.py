"""The timed job, from arrays to 99.9% VaR and ES with nothing cached, and its large books."""

import warnings

import numpy as np
import peers
from common import books, oracles
from report import Measured
from timing import best_of, peak_memory, side_by_side

import haarloss as hl

LEVEL = 0.999
MILLION = 10**6
SHAPES = ("graded", "scored", "pareto", "giant")
# Ten grades by three correlations make the 30 classes of a graded book.
GRADES = np.geomspace(3e-4, 0.1, 10)
CORRELATIONS = np.array([0.12, 0.18, 0.24])
# The tail index of the Pareto book: a finite mean, but no finite variance.
PARETO_INDEX = 1.2
GIANT_SHARE = 0.2
# Books are drawn in pieces of this many rows, so that drawing them sets no memory peak.
PIECE = 50_000
# Reference books, each with a tolerance that makes a long call of it.
TIGHT_CALLS = (("p4", 1e-7), ("scored", 1e-7), ("student", 1e-6), ("ten_sectors", 3e-4))


def columns_of(book):
    """The arrays from which a caller would build this book."""
    fields = ["exposure", "pd", "rho", "lgd"]
    fields += ["lgd_std"] * bool(book.lgd_std.any()) + ["sector"] * (book.sector is not None)
    return {field: np.array(getattr(book, field)) for field in fields}


def large_book(shape, names):
    """Columns of a seeded book of one of SHAPES. Only "scored" has a PD and rho per name."""
    rng = np.random.default_rng(0)
    exposure, pd, rho = np.empty(names), np.empty(names), np.empty(names)
    for start in range(0, names, PIECE):
        rows, size = slice(start, start + PIECE), min(PIECE, names - start)
        if shape == "pareto":
            exposure[rows] = 1 + rng.pareto(PARETO_INDEX, size)
        else:
            exposure[rows] = rng.lognormal(0, 1, size)
        if shape == "scored":
            pd[rows] = np.exp(rng.uniform(np.log(GRADES[0]), np.log(GRADES[-1]), size))
            rho[rows] = rng.uniform(CORRELATIONS[0], CORRELATIONS[-1], size)
        else:
            pd[rows], rho[rows] = rng.choice(GRADES, size), rng.choice(CORRELATIONS, size)
    if shape == "giant":
        # Likely enough to default that it shapes the tail at LEVEL.
        exposure[0], pd[0] = exposure[1:].sum() * GIANT_SHARE / (1 - GIANT_SHARE), GRADES[4]
    return {"exposure": exposure, "pd": pd, "rho": rho}


def resampled_sectors(names):
    """The ten-sector reference book, redrawn with fresh exposures to any size."""
    rng = np.random.default_rng(0)
    original = columns_of(books.reference_book("ten_sectors"))
    rows = rng.integers(original["pd"].size, size=names)
    columns = {field: values[rows] for field, values in original.items()}
    log_exposure = np.log(original["exposure"])
    columns["exposure"] = rng.lognormal(log_exposure.mean(), log_exposure.std(), names)
    return columns


def risk_figures(columns, *, contributions=False, **options):
    loss = hl.loss_distribution(hl.Portfolio(**columns), **options)
    figures = oracles.Figures(loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL))
    if not contributions:
        return figures
    shares = loss.contributions(LEVEL)
    every_kind = shares.expected_loss, shares.std, shares.value_at_risk, shares.expected_shortfall
    return oracles.Figures(*(float(share.sum()) for share in every_kind[2:]))


def measure(columns, truth=None, **options):
    """Time `risk_figures`. The error is the worse of VaR's and ES's against `truth`."""
    return _measured(best_of(job(columns, options)), truth)


def measure_in_turn(*jobs, truth=None):
    """`measure` for several pairs of columns and options, side by side."""
    return [_measured(timed, truth) for timed in side_by_side(*(job(*each) for each in jobs))]


def job(columns, options):
    """A call that gives `risk_figures`, and whether they came with a warning."""

    def run():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hl.AccuracyWarning)
            figures = risk_figures(columns, **options)
        return figures, any(issubclass(each.category, hl.AccuracyWarning) for each in caught)

    return run


def _measured(timed, truth):
    figures, warned = timed.result
    return Measured(timed.seconds, None if truth is None else error(figures, truth), warned)


def measure_reference(name, **options):
    columns = columns_of(books.reference_book(name))
    return measure(columns, reference_figures(name), **books.reference_options(name), **options)


def measure_monte_carlo(name):
    """Time the compiled simulation. The error is the larger relative standard error."""
    book, options = books.reference_book(name), books.reference_options(name)

    def estimates():
        sample = peers.monte_carlo(book, **options)
        return sample.value_at_risk(LEVEL), sample.expected_shortfall(LEVEL)

    timed = best_of(estimates)
    return Measured(timed.seconds, max(spread / value for value, spread in timed.result))


def reference_figures(name):
    values = books.REFERENCE[name]
    index = values["levels"].index(LEVEL)
    return oracles.Figures(values["value_at_risk"][index], values["expected_shortfall"][index])


def error(figures, truth):
    return max(abs(found / true - 1) for found, true in zip(figures, truth, strict=True))


def bytes_per_name(shape, names, contributions):
    """Peak memory beyond the inputs. Meaningful only in a fresh process."""
    risk_figures(large_book(shape, 1_000), contributions=contributions)  # Loads lazy imports.
    columns = large_book(shape, names)
    before = peak_memory()
    risk_figures(columns, contributions=contributions)
    return (peak_memory() - before) / names

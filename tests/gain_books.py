"""Books with short positions, rating migration or the LGD link, and how to judge their figures.

benchmarks/gains_sweep.py checks hundreds of the seeded books, and the tests a quick slice.
"""

import functools
import gzip
import json
import time
import warnings
from typing import Any, NamedTuple

import gain_oracles
import numpy as np
from books import DATA
from sweeping import Outcome, Truth

import haarloss as hl

REFERENCE = json.loads((DATA / "gains.json").read_text(encoding="utf-8"))
LINK = {"lgd_link": "frye-jacobs"}
# Conditional PD, PD, LGD and conditional LGD at an asset correlation of 0.2, from the MathWorks
# reference page for fryeJacobsLGD.
FRYE_JACOBS = [(0.05, 0.08, 0.4, 0.3197), (0.1, 0.09, 0.45, 0.4151), (0.15, 0.1, 0.5, 0.4971)]
LEVELS = (0.001, 0.05, 0.5, 0.9, 0.99, 0.999, 0.9999)
SHAPES = {
    "shorts": (
        *("lumpy", "lattice", "pools", "net_short", "hedged"),
        *("all_short", "giant", "two_sectors", "sectors", "student"),
    ),
    "migration": (
        *("lumpy", "lattice", "pools", "net_short", "hedged"),
        *("few_states", "giant", "two_sectors", "sectors", "student"),
    ),
    "link": (
        *("lumpy", "lattice", "pool", "pools", "giant"),
        *("low_lgd", "high_rho", "full_lgd", "two_sectors", "student"),
    ),
}
# The oracles' error in a tail probability, relative to the nearer end. Where one is this close to
# 1 - level, the steps on both sides count as right.
NEAR_TIE = 1e-7
# Their error in VaR and ES, as a share of what the tolerance is relative to.
ORACLE_ERROR = {"shorts": 1e-8, "migration": 1e-8, "link": 2e-6}
# Lattice units between the least and the greatest loss. The t copula's oracle has more nodes.
UNITS, STUDENT_UNITS = 12_000, 1_500
_GRADES = np.array([0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2])


@functools.cache
def reference_book(name):
    """A book of tests/data, read without the package's own reader."""
    with gzip.open(DATA / f"{name}.csv.gz", "rt") as file:
        fields = file.readline().strip().split(",")
        columns = dict(zip(fields, np.loadtxt(file, delimiter=",", unpack=True), strict=True))
    if "loss_0" not in columns:
        return hl.Portfolio(**columns, shorts=bool(columns["exposure"].min() < 0))
    tables = [[columns.pop(f"{part}_{state}") for state in range(8)] for part in ("loss", "p")]
    return hl.MigrationPortfolio(*map(np.transpose, tables), **columns)


def reference_options(name):
    """The keywords of `loss_distribution` under which the reference values hold."""
    values = REFERENCE[name]
    return {key: values[key] for key in ("lgd_link", "factor_correlation") if key in values}


class GainBook(NamedTuple):
    """`unit` is that of the lattice, or None for a book that is small enough to enumerate."""

    model: str
    seed: int
    shape: str
    portfolio: hl.Portfolio
    options: dict[str, Any]
    unit: float | None


def random_book(model, seed):
    """The seed picks the shape in turn."""
    rng = np.random.default_rng([list(SHAPES).index(model), seed])
    shape = SHAPES[model][seed % len(SHAPES[model])]
    options = {}
    if shape in ("two_sectors", "sectors"):
        options["factor_correlation"] = round(rng.uniform(0.2, 0.8), 2)
    if shape == "student":
        options["dof"] = int(rng.choice([4, 8, 20]))
    if model == "link":
        return GainBook(model, seed, shape, _linked_book(rng, shape), options | LINK, None)
    portfolio, unit = _signed_book(rng, model, shape)
    return GainBook(model, seed, shape, portfolio, options, unit)


def exact(book, refine=1.0):
    """The oracle that suits the book."""
    options = {key: value for key, value in book.options.items() if key not in LINK}
    if book.model == "link":
        step = (0.02 if options else 0.01) / refine
        # With a low rho, the scale of the t copula moves an LGD more than the factor does.
        refine *= 3 if "dof" in options else 1
        return gain_oracles.Linked(book.portfolio, step=step, refine=refine, **options)
    if book.unit is None:
        return gain_oracles.Enumeration(book.portfolio, refine=refine, **options)
    return gain_oracles.convolution(book.portfolio, book.unit, refine=refine, **options)


def exact_figures(book, levels=LEVELS, refine=1.0):
    """The standard deviation, and a `Truth` for each level."""
    oracle, truths = exact(book, refine), []
    for level in levels:
        slack = NEAR_TIE * min(1, level / (1 - level))
        quantiles = [oracle.value_at_risk(level, slack=sign * slack) for sign in (1, -1)]
        truths.append(Truth(level, *quantiles, oracle.expected_shortfall(level)))
    return oracle.std(), truths


def check_book(book, std, truths, tol=None):
    """An `Outcome` for each truth. Where the book can gain, errors are shares of at least `std`."""
    outcomes, loss = [], None
    for truth in truths:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", hl.AccuracyWarning)
            start = time.process_time()
            if loss is None:
                loss = hl.loss_distribution(book.portfolio, tol=tol, **book.options)
            found = np.array(
                [loss.value_at_risk(truth.level), loss.expected_shortfall(truth.level)]
            )
            seconds = time.process_time() - start
            claimed = loss.error(truth.level)
        quantile = np.clip(found[0], truth.lowest_value_at_risk, truth.highest_value_at_risk)
        true = np.array([quantile, truth.expected_shortfall])
        scale = np.maximum(np.abs(true), 1e-300 if book.model == "link" else std)
        errors = np.maximum(np.abs(found - true) / scale - ORACLE_ERROR[book.model], 0)
        claims = np.array([claimed.value_at_risk, claimed.expected_shortfall]) / scale
        case = book.seed, f"{book.model} {book.shape}", len(book.portfolio), truth.level, loss.tol
        outcomes.append(Outcome(*case, tuple(errors), tuple(claims), bool(caught), seconds))
    return outcomes


def transition_rows(rng, states):
    """A row of chances for each rating. Far moves are rare, and some never happen."""
    ratings = states - 1
    steps = np.arange(ratings) - np.arange(ratings)[:, None]
    moves = np.where(steps < 0, rng.uniform(0.01, 0.08), rng.uniform(0.04, 0.12))
    moves = np.round(moves * rng.uniform(0.08, 0.25) ** (np.abs(steps) - 1.0), 4) * (steps != 0)
    pd = np.round(np.geomspace(rng.uniform(1e-5, 5e-4), rng.uniform(0.03, 0.25), ratings), 4)
    moves[steps == 0] = 1 - pd - moves.sum(axis=1)
    return np.c_[moves, pd]


def bond_losses(rng, ratings, states):
    """Per unit of face: spreads that widen faster with each rating, times a duration."""
    spreads = np.geomspace(0.002, 0.1, states - 1)
    values = np.exp(-np.outer(rng.uniform(0.5, 7, len(ratings)), spreads))
    values = np.c_[values, rng.uniform(0.2, 0.48, len(ratings))]
    return values[np.arange(len(ratings)), ratings][:, None] - values


def _signed_book(rng, model, shape):
    states = 2 if model == "shorts" else int(rng.integers(3, 6)) if shape == "few_states" else 8
    enumerable = {"lumpy": 3e5, "two_sectors": 1e3, "student": 1e3}.get(shape, 3e5)
    is_small = shape in ("lumpy", "two_sectors") or (
        shape not in ("lattice", "pools", "sectors") and rng.random() < 0.4
    )
    if is_small:
        names = int(rng.integers(2, int(np.log(enumerable) / np.log(states)) + 1))
    else:
        most = {"student": 40, "sectors": 150, "pools": 1_500}.get(shape, 300)
        names = int(np.exp(rng.uniform(np.log(15), np.log(most))))
    kinds = int(rng.integers(2, 5)) if shape == "pools" else names
    size = rng.lognormal(0, rng.uniform(0.3, 1.4), kinds)
    if shape == "giant":
        size[0] = size.sum() * rng.uniform(0.1, 1)
    usual = 0.3 if model == "shorts" else 0.0
    is_short = rng.random(kinds) < {"net_short": 0.75, "all_short": 1.0}.get(shape, usual)
    is_short[int(rng.integers(2))] |= model == "shorts"
    size[is_short] *= -1
    rho = rng.choice(rng.uniform(0.05, 0.45, 3), kinds)
    if model == "shorts":
        pd = rng.choice(_GRADES, kinds) * (
            rng.uniform(0.7, 1.3, kinds) if rng.random() < 0.4 else 1
        )
        chances, losses = np.c_[1 - pd, pd], np.c_[np.zeros(kinds), size]
    else:
        ratings = rng.integers(states - 1, size=kinds)
        chances = transition_rows(rng, states)[ratings]
        losses = size[:, None] * bond_losses(rng, ratings, states)

    rows, fields = np.arange(names) % kinds, {}
    losses = losses[rows]
    if shape == "hedged":
        hedged = np.flatnonzero(rng.random(names) < 0.6)
        share = rng.choice([0.5, 1.0, 1.0, 1.4], len(hedged))[:, None]
        hedges = -share * losses[hedged]
        hedges[:, :-1] *= rng.uniform(0, 1, (len(hedged), 1))
        rows, losses = np.r_[rows, hedged, 0], np.vstack([losses, hedges, -0.3 * losses[:1]])
        fields["borrower"] = rows
    if shape in ("two_sectors", "sectors"):
        fields["sector"] = rows % (2 if shape == "two_sectors" else rng.integers(3, 9))
    unit = None
    if not is_small:
        units = STUDENT_UNITS if shape == "student" else UNITS
        steps = np.rint(losses * units / np.ptp(losses, axis=1).sum())
        unit = float(rng.choice([1.0, 1000.0, rng.uniform(1, 10)]))
        losses = unit * steps
    fields["rho"] = rho[rows]
    if model == "shorts":
        return hl.Portfolio(losses[:, 1], chances[rows, 1], shorts=True, **fields), unit
    return hl.MigrationPortfolio(losses, chances[rows], **fields), unit


def _linked_book(rng, shape):
    """Few enough outcomes for `gain_oracles.Linked`."""
    if shape in ("lattice", "pool"):
        classes = np.zeros(rng.integers(20, 120 if shape == "lattice" else 400), int)
    elif shape in ("pools", "giant"):
        counts = [rng.integers(10, 45), rng.integers(10, 45)]
        classes = np.repeat([0, 1], [1, rng.integers(50, 300)] if shape == "giant" else counts)
    else:
        classes = np.arange(rng.integers(2, 6 if shape in ("two_sectors", "student") else 11))
    count = classes.max() + 1
    exposure = rng.lognormal(10, 1, count)[classes]
    if shape == "lattice":
        exposure *= np.ceil(rng.lognormal(1, 0.9, len(classes))).clip(max=40)
    if shape == "giant":
        exposure[0] = exposure[1:].sum() * rng.uniform(0.05, 0.5)
    lgd = rng.uniform(*{"low_lgd": (0.02, 0.15)}.get(shape, (0.2, 0.8)), count)
    if shape == "full_lgd":
        lgd[::2] = 1.0
    rho = rng.uniform(*{"high_rho": (0.5, 0.85)}.get(shape, (0.03, 0.35)), count)
    pd = rng.choice(_GRADES[1:], count)
    sector = classes % 2 if shape == "two_sectors" else None
    return hl.Portfolio(exposure, pd[classes], rho=rho[classes], lgd=lgd[classes], sector=sector)

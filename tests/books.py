"""The books that tests and benchmarks run on: reference, published and seeded random ones."""

import functools
import gzip
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from haarloss import Portfolio

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "values.json").read_text())
OTHER_MODELS = ("beta_lgd", "student", "two_sectors", "ten_sectors")
ONE_FACTOR = tuple(name for name in REFERENCE if name not in OTHER_MODELS)

KINDS = (
    "ordinary",
    "lumpy",
    "nearly_equal",
    "giant",
    "tiny_pd",
    "large_pd",
    "mixed_rho",
    "high_rho",
    "duplicates",
    "borrowers",
    "edge_rows",
)
# 2**20 outcomes are enumerated in a fraction of a second. Larger books get a lattice.
MAX_ENUMERATED = 20
# Hides the lattice. VaR and ES are monotone and homogeneous, so they move by no more than this.
JITTER = 1e-9
# The share of lattice books that are left without jitter.
VISIBLE_LATTICE_SHARE = 0.2
# Lattice units in a book's maximum loss: the most that convolution can afford on 5,000 names.
TOTAL_UNITS = (3e4, 3e5)

_GRADES = np.array([0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2])
_PAPER = {1: (100, 0.0021), 2: (1_000, 0.01), 3: (1_000, 0.003), 4: (10_000, 0.01)}


@functools.cache
def reference_book(name):
    """A book of tests/data, read without the package's own reader."""
    with gzip.open(DATA / f"{name}.csv.gz", "rt") as file:
        fields = file.readline().strip().split(",")
        columns = dict(zip(fields, np.loadtxt(file, delimiter=",", unpack=True), strict=True))
    if "sector" in columns:
        columns["sector"] = columns["sector"].astype(int)
    return Portfolio(**columns)


def reference_options(name):
    """The keywords of `loss_distribution` under which the reference values hold."""
    values = REFERENCE[name]
    return {key: values[key] for key in ("dof", "factor_correlation") if key in values}


def paper_book(number):
    """P1 to P4 of the paper: exposures C / n that sum to one, and rho 0.15."""
    names, pd = _PAPER[number]
    exposure = 1 / np.arange(1, names + 1)
    return Portfolio(exposure / exposure.sum(), pd, rho=0.15)


def binomial_mgf(s):
    """Ten independent losses of 2, each with PD 0.1. A stored pickle names this function."""
    return (0.9 + 0.1 * np.exp(-2 * s)) ** 10


class RandomBook(NamedTuple):
    """A seeded book. Each loss is within JITTER of a multiple of `unit`, unless that is None."""

    seed: int
    kind: str
    portfolio: Portfolio
    unit: float | None
    jittered: bool


def random_book(seed, *, kind=None, names=None):
    """A Gaussian one-factor book with fixed LGD whose exact distribution can be computed.

    Successive seeds cycle through KINDS, and the number of rows is log-uniform from 2 to 5,000.
    """
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)] if kind is None else kind
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {KINDS}, not {kind!r}")
    drawn = round(_log_uniform(rng, 2, 5_000))
    names = drawn if names is None else names

    loss, pd = _draw_losses(rng, kind, names), _draw_pds(rng, kind, names)
    rho = _draw_rhos(rng, kind, pd)
    borrower = None
    if kind == "duplicates":
        original = rng.integers(min(names, rng.integers(1, 9)), size=names)
        loss, pd, rho = loss[original], pd[original], rho[original]
    elif kind == "borrowers":
        borrower = rng.integers(max(names // 3, 2), size=names)
        pd, rho = pd[borrower], rho[borrower]
    elif kind == "edge_rows":
        for column, value in ((loss, 0.0), (pd, 0.0), (pd, 1.0), (rho, 0.0)):
            column[1:][rng.random(names - 1) < 0.1] = value

    unit, jittered = None, False
    currency = 10.0 ** rng.integers(-2, 7)
    if names > MAX_ENUMERATED:
        unit, jittered = currency, bool(rng.random() > VISIBLE_LATTICE_SHARE)
        loss = _whole_units(loss, _log_uniform(rng, *TOTAL_UNITS))
        if jittered:
            loss *= 1 + JITTER * _jitter(rng, loss, keep_equal=kind == "duplicates")
    # Powers of two, so that exposure x LGD gives the loss back exactly.
    lgd = rng.choice([0.25, 0.5, 1.0], size=names) if rng.random() < 0.5 else 1.0
    portfolio = Portfolio(loss * currency / lgd, pd, rho=rho, lgd=lgd, borrower=borrower)
    return RandomBook(seed, kind, portfolio, unit, jittered)


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _draw_losses(rng, kind, names):
    if kind == "lumpy":
        return 1 + rng.pareto(rng.uniform(0.7, 1.5), names)
    if kind == "nearly_equal":
        return 1 + _log_uniform(rng, 1e-3, 0.1) * rng.uniform(-1, 1, names)
    loss = rng.lognormal(0, rng.uniform(0.5, 1.8), names)
    if kind == "giant":
        share = rng.uniform(0.15, 0.8)
        loss[0] = loss[1:].sum() * share / (1 - share)
    return loss


def _draw_pds(rng, kind, names):
    if kind == "tiny_pd":
        return _log_uniform(rng, 0.1, 10, names) * _log_uniform(rng, 1e-7, 1e-4)
    if kind == "large_pd":
        return rng.uniform(0.1, rng.choice([0.5, 0.999]), names)
    style = rng.choice(["one", "grades", "scores"], p=[0.25, 0.5, 0.25])
    if style == "one":
        return np.full(names, _log_uniform(rng, 1e-3, 0.1))
    if style == "grades":
        return rng.choice(_GRADES, size=names)
    return _log_uniform(rng, 2e-4, 0.2, names)


def _draw_rhos(rng, kind, pd):
    if kind == "mixed_rho":
        if rng.random() < 0.5:
            return rng.uniform(0, 0.9, pd.size)
        return rng.choice([0, 0.05, 0.3, 0.7, 0.99], size=pd.size)
    if kind == "high_rho":
        return np.full(pd.size, rng.choice([0.8, 0.9, 0.95, 0.99, 0.999]))
    if rng.random() < 0.5:
        return 0.24 + 0.12 * np.expm1(-50 * pd)
    return np.full(pd.size, rng.choice([0, 0.01, 0.04, 0.15, 0.3, 0.5]))


def _whole_units(loss, total):
    """Round to whole numbers that sum to about `total`, keeping zeros and only zeros at zero."""
    return np.maximum(np.rint(loss * (total / loss.sum())), loss > 0)


def _jitter(rng, loss, *, keep_equal):
    noise = rng.uniform(-1, 1, loss.size)
    return noise[np.unique(loss, return_inverse=True)[1]] if keep_equal else noise

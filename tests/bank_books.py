"""Books with many factors, of the kinds that banks hold, and their 99.9% VaR and ES at seed 0.

Each comes as the arguments of `Portfolio` and those of `loss_distribution`.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

LEVEL = 0.999
REFERENCE = json.loads((Path(__file__).parent / "data" / "bank_books.json").read_text())
GRADES = np.array([0.0003, 0.001, 0.003, 0.008, 0.02, 0.05, 0.15])
GRADE_SHARES = np.array([0.05, 0.12, 0.25, 0.27, 0.19, 0.09, 0.03])
COUNTRIES, INDUSTRIES = 20, 15
# Ten years of monthly index returns.
MONTHS = 120


class Kind(NamedTuple):
    """A scored book has a PD and rho for each name. Without a correlation, one is estimated."""

    names: int
    factors: int
    scored: bool = False
    correlation: float | None = None
    dof: float | None = None


# A kind's place in this table seeds its book.
KINDS = {
    "three_sectors": Kind(5_000, 3),
    "eleven_graded": Kind(5_000, 11),
    "eleven_scored": Kind(5_000, 11, scored=True),
    "forty_scored": Kind(100_000, 40, scored=True),
    "weak": Kind(5_000, 11, correlation=0.2),
    "three_hundred": Kind(300, 11, correlation=0.5),
    "fifty": Kind(50, 13, correlation=0.5),
    "many_sectors": Kind(5_000, 200, correlation=0.4),
    "student": Kind(5_000, 11, dof=8),
    "country_industry": Kind(20_000, COUNTRIES + INDUSTRIES, scored=True),
    "own_weights": Kind(2_000, 10, scored=True, correlation=0.0),
}


def make(name, seed=0):
    """A book of one of KINDS."""
    names, factors, scored, correlation, dof = KINDS[name]
    rng = np.random.default_rng([seed, list(KINDS).index(name)])
    exposure = rng.lognormal(13, 1.2, names).round(2)
    lgd = rng.choice([0.25, 0.45, 0.6], names)
    if scored:
        pd = np.exp(rng.normal(-5, 1.3, names)).clip(1e-4, 0.3)
        rho = rng.uniform(0.08, 0.35, names)
    else:
        pd = rng.choice(GRADES, names, p=GRADE_SHARES)
        rho = 0.24 - 0.12 * np.expm1(-50 * pd) / np.expm1(-50)
    columns = {"exposure": exposure, "lgd": lgd, "pd": pd, "rho": rho}
    if name == "country_industry":
        columns["weights"] = weights = np.zeros((names, factors))
        weights[np.arange(names), _uneven(rng, COUNTRIES, names, 1.5)] = 0.6
        weights[np.arange(names), COUNTRIES + _uneven(rng, INDUSTRIES, names, 3.0)] = 0.8
    elif name == "own_weights":
        market = rng.uniform(0.6, 1, names)
        columns["weights"] = np.column_stack([market, rng.uniform(0, 0.5, (names, factors - 1))])
    else:
        others = _uneven(rng, factors, names - factors, 3.0)
        columns["sector"] = np.append(np.arange(factors), others)
    if correlation is None:
        correlation = estimated_matrix(rng, factors)
    return columns, {"factor_correlation": correlation, "dof": dof}


def estimated_matrix(rng, factors):
    """A correlation as it would be estimated: a market, three styles and sampling noise."""
    market = rng.uniform(0.55, 0.85, factors)
    styles = rng.normal(0, 0.2, (factors, 3)).clip(-0.28, 0.28)
    loadings = np.column_stack([market, styles])
    common = rng.normal(size=(MONTHS, 4)) @ loadings.T
    own = rng.normal(size=(MONTHS, factors)) * np.sqrt(1 - (loadings**2).sum(axis=1))
    matrix = np.corrcoef((common + own).T).round(6)
    return (matrix + matrix.T) / 2


def glasserman_li():
    """The 21-factor book of Glasserman and Li (2005), Management Science 51(11)."""
    rows = np.arange(1_000)
    weights = np.zeros((rows.size, 21))
    weights[:, 0] = 0.8
    weights[rows, 1 + rows // 100] = 0.4
    weights[rows, 11 + rows // 10 % 10] = 0.4
    columns = {
        "exposure": 1 + 99 * rows / 999,
        "pd": 0.01 * (1 + np.sin(16 * np.pi * (rows + 1) / 1_000)),
        "rho": (weights**2).sum(axis=1),
        "weights": weights,
    }
    return columns, {"factor_correlation": 0.0}


def _uneven(rng, labels, size, evenness):
    return rng.choice(labels, size, p=rng.dirichlet(np.full(labels, evenness)))

"""Books for the questions to a solved book, and their answers from every set of defaults."""

import functools
import gzip
import json

import numpy as np
import oracles
from books import DATA
from scipy.special import ndtr, ndtri, stdtrit

import haarloss as hl

REFERENCE = json.loads((DATA / "questions.json").read_text())
ROWS = 8
_rng = np.random.default_rng(3)
SMALL = {
    "exposure": _rng.uniform(5, 40, ROWS),
    "pd": _rng.uniform(0.01, 0.08, ROWS),
    "rho": _rng.uniform(0.1, 0.4, ROWS),
    "lgd": _rng.uniform(0.3, 0.9, ROWS),
}
# Columns that replace or join the above, and options.
SMALL_MODELS = {
    "one factor": ({}, {}),
    "lattice": ({"exposure": 2.0 * _rng.integers(3, 20, ROWS), "lgd": np.full(ROWS, 0.5)}, {}),
    "student": ({}, {"dof": 5}),
    "sectors": ({"sector": np.arange(ROWS) % 2}, {"factor_correlation": 0.5}),
    "weights": ({"weights": _rng.uniform(0.1, 1, (ROWS, 2))}, {"factor_correlation": 0.2}),
}


@functools.cache
def reference_columns():
    with gzip.open(DATA / "questions.csv.gz", "rt") as file:
        table = np.genfromtxt(file, delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names}


def reference_book(*, sectors=False, **more):
    columns = dict(reference_columns())
    sector = columns.pop("sector").astype(int)
    return hl.Portfolio(**columns, sector=sector if sectors else None, **more)


def small(model):
    """The columns and the options."""
    changes, options = SMALL_MODELS[model]
    return SMALL | changes, options


def granular(rows, seed=0, **changes):
    """The columns of a book whose density is smooth."""
    rng = np.random.default_rng(seed)
    pd = rng.choice([0.003, 0.01, 0.04], rows)
    columns = {"exposure": rng.lognormal(0, 0.7, rows), "pd": pd, "rho": 0.25 - 3 * pd}
    return columns | {"lgd": np.full(rows, 0.5)} | changes


def with_rows(columns, loans):
    return {field: np.concatenate([values, loans[field]]) for field, values in columns.items()}


def figures(distribution, level):
    return np.array([distribution.value_at_risk(level), distribution.expected_shortfall(level)])


def enumerated(columns, level, **options):
    return figures(oracles.enumeration(hl.Portfolio(**columns), **options), level)


def slope(function, columns, field, rows, share=1e-3):
    """The central difference of `function(columns)` as some rows' field moves."""
    step, found = share * columns[field][rows].mean(), []
    for sign in (1, -1):
        values = columns[field].copy()
        values[rows] += sign * step
        found.append(function(columns | {field: values}))
    return (found[0] - found[1]) / (2 * step)


class States:
    """Every set of defaults on a grid of one or two factors, of which the first may be fixed."""

    def __init__(self, columns, *, factor_correlation=0.0, dof=None, first=None):
        weights = columns.get("weights", np.ones((ROWS, 1)))
        if "sector" in columns:
            weights = np.eye(2)[columns["sector"]]
        count, line = weights.shape[1], np.arange(-7.5, 7.5, 0.3)
        scales, chances = oracles._scale_rule(dof, 0.25)
        lines = [line if first is None else [first], *[line] * (count - 1), range(len(scales))]
        *normals, slices = (each.ravel() for each in np.meshgrid(*lines))
        density = np.exp(-(np.array(normals) ** 2).sum(axis=0) / 2) * chances[slices]
        root = np.linalg.cholesky(np.where(np.eye(count), 1, factor_correlation))
        self.factors = root @ normals
        mix = weights @ root
        own = mix @ normals / np.linalg.norm(mix, axis=1)[:, None]
        threshold = ndtri(columns["pd"]) if dof is None else stdtrit(dof, columns["pd"])
        rho = columns["rho"][:, None]
        pd = ndtr((np.outer(threshold, scales[slices]) - np.sqrt(rho) * own) / np.sqrt(1 - rho))
        losses, masses = np.zeros(1), density[None] / density.sum()
        for loss, chance in zip(columns["exposure"] * columns["lgd"], pd, strict=True):
            losses = np.append(losses, losses + loss)
            masses = np.vstack([masses * (1 - chance), masses * chance])
        self.pd = pd @ density / density.sum()
        self._losses, self._masses = losses, masses
        order = np.argsort(losses)
        self.distribution = oracles.Discrete(losses[order], masses.sum(axis=1)[order])

    def scenario(self, level):
        quantile = self.distribution.value_at_risk(level)
        at, beyond = (self._masses[side(self._losses, quantile)] for side in (np.equal, np.greater))
        share = (1 - level - beyond.sum()) / at.sum()
        return self.factors @ (beyond.sum(axis=0) + share * at.sum(axis=0)) / (1 - level)

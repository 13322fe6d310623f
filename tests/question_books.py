"""Books for the questions to a solved book, and their answers from every set of defaults."""

import functools
import gzip
import json

import gain_oracles
import numpy as np
import oracles
import pytest
from books import DATA

import haarloss as hl

REFERENCE = json.loads((DATA / "questions.json").read_text())
FIGURES = ("expected_loss", "value_at_risk", "expected_shortfall")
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


def book_of(columns):
    """With `moves`, the losses in the states before default are those shares of the exposure."""
    if "moves" not in columns:
        return hl.Portfolio(**columns, shorts=True)
    own = dict(columns)
    exposure, pd, lgd, moves, odds = map(own.pop, ("exposure", "pd", "lgd", "moves", "odds"))
    losses, chances = exposure[:, None] * np.c_[moves, lgd], np.c_[odds * (1 - pd[:, None]), pd]
    amounts = {"exposure": exposure, "losses": losses, "probabilities": chances}
    return hl.MigrationPortfolio._from_arguments(own | amounts)


def columns_of(model, columns):
    """With short positions, or with those and three states before default."""
    rows = len(columns["pd"])
    if model == "shorts":
        return columns | {"exposure": columns["exposure"] * np.resize([1, 1, 1, -0.8, 1], rows)}
    if model == "migration":
        moves = np.outer(np.random.default_rng(0).uniform(0.5, 1.5, rows), [-0.05, 0, 0.15])
        more = {"moves": moves, "odds": np.tile([0.07, 0.85, 0.08], (rows, 1))}
        return columns_of("shorts", columns) | more
    return columns


def with_rows(columns, loans):
    return {field: np.concatenate([values, loans[field]]) for field, values in columns.items()}


def figures(distribution, level):
    return np.array([distribution.value_at_risk(level), distribution.expected_shortfall(level)])


def changes(found):
    return np.array([found.value_at_risk, found.expected_shortfall])


def differences(function, columns, loans):
    alone = function(columns)
    single = (
        {name: each[[row]] for name, each in loans.items()} for row in range(len(loans["pd"]))
    )
    return np.transpose([function(with_rows(columns, each)) - alone for each in single])


def both(found, field):
    return np.array([getattr(found.value_at_risk, field), getattr(found.expected_shortfall, field)])


def rows_of(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def steps_of(found):
    for name in FIGURES:
        bridge = getattr(found, name)
        assert bridge.before + sum(bridge.steps.values()) == pytest.approx(bridge.after, rel=1e-8)
    return np.transpose([list(getattr(found, name).steps.values()) for name in FIGURES])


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
    """Every set of defaults on a grid of one or two factors, of which the first may be fixed.

    With `tables` of losses and chances by row and state, every combination of those states.
    """

    def __init__(self, columns, *, tables=None, factor_correlation=0.0, dof=None, first=None):
        weights = columns.get("weights", np.ones((len(columns["pd"]), 1)))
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
        by_state, chances = tables or gain_oracles.states(hl.Portfolio(**columns))
        edges = gain_oracles.thresholds(chances, dof)
        losses, masses, self.expected = np.zeros(1), density[None] / density.sum(), []
        for row, rho in enumerate(columns["rho"]):
            given = gain_oracles.conditional_chances(edges[row], rho, own[row], scales[slices])
            losses = np.add.outer(by_state[row], losses).ravel()
            masses = (given[:, None] * masses).reshape(len(losses), -1)
            self.expected.append(by_state[row] @ given @ density / density.sum())
        self._losses, self._masses = losses, masses
        order = np.argsort(losses)
        self.distribution = oracles.Discrete(losses[order], masses.sum(axis=1)[order])

    def scenario(self, level):
        quantile = self.distribution.value_at_risk(level)
        at, beyond = (self._masses[side(self._losses, quantile)] for side in (np.equal, np.greater))
        share = (1 - level - beyond.sum()) / at.sum()
        return self.factors @ (beyond.sum(axis=0) + share * at.sum(axis=0)) / (1 - level)

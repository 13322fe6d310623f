"""Seeded books of unlike sectors, and a judgement of `loss_distribution` on each.

benchmarks/sector_sweep.py runs this over hundreds of books, and the tests over a quick slice.

| kind | names | losses |
|---|---|---|
| `unlike` | 60 | On a lattice of 900 units. PD and rho differ widely between sectors. |
| `large` | 200 | On a lattice of thousands of units. Each name has its own PD and rho. |
| `lumpy` | 5 to 12 | On no lattice. |
| `student` | 5 to 9 | The same, under a t copula. |

| shape | factor correlation |
|---|---|
| `star` | One number for all pairs. |
| `signed` | a_j a_k, with loadings of either sign. |
| `groups` | Sectors in 4 to 6 groups, which share one more factor. |
| `chain` | Each sector follows the one before. |
| `tree` | Each sector or latent factor follows any earlier one. |
"""

import time
import warnings
from typing import NamedTuple

import factor_trees
import numpy as np
import sweeping
from factor_trees import Tree

import haarloss as hl

# Seeds take these in turn. The two lengths share no divisor, so every pair occurs.
KINDS = ("unlike", "large", "lumpy", "unlike", "large", "student", "unlike", "lumpy")
SHAPES = ("star", "groups", "chain", "tree", "signed", "groups", "tree", "chain", "groups")
LEVELS = (0.99, 0.999, 0.9999)
TOLERANCES = (1e-2, 1e-3, None)
# The oracle's relative error in VaR, ES and a tail probability.
ORACLE_ERROR = 1e-7
# The share of books with each oddity: links of 1 or -1, negative links, an empty sector, a label
# that only the matrix has, a sector with rho 0.
ODD_SHARE = 0.25


class Case(NamedTuple):
    """A book and the question put to it. A `tol` of None is the default."""

    seed: int
    kind: str
    shape: str
    book: hl.Portfolio
    tree: Tree
    dof: float | None
    level: float
    tol: float | None

    def options(self):
        """The model, as `loss_distribution` takes it."""
        matrix = self.tree.matrix()
        if self.shape == "star":
            correlation = float(matrix[0, 1])
        elif len(matrix) > np.unique(self.book.sector).size:
            correlation = {label: dict(enumerate(row)) for label, row in enumerate(matrix.tolist())}
        else:
            correlation = matrix
        return {"factor_correlation": correlation, "dof": self.dof}


class Verdict(NamedTuple):
    """`sampled` is whether the book's default tolerance is that of sampled factors."""

    outcome: sweeping.Outcome
    shape: str
    sectors: int
    sampled: bool

    def __str__(self):
        route = "sampled" if self.sampled else "unsampled"
        return f"{self.outcome}  ({self.shape} of {self.sectors}, {route})"


def draw(seed, *, kind=None, shape=None):
    rng = np.random.default_rng(seed)
    kind, shape = kind or KINDS[seed % len(KINDS)], shape or SHAPES[seed % len(SHAPES)]
    names = {
        "unlike": 60,
        "large": 200,
        "lumpy": rng.integers(5, 13),
        "student": rng.integers(5, 10),
    }
    counts = [2, 3, 4, 6, 10, 20] if shape in ("star", "signed") else [5, 6, 8, 10, 13, 20]
    count = int(min(rng.choice(counts), names[kind]))
    unused = rng.random() < ODD_SHARE
    tree = draw_tree(rng, shape, count + unused)
    labels = rng.permutation(count + unused)[:count]
    book = _draw_book(rng, kind, names[kind], labels)
    dof = float(rng.choice([3, 5, 10, 30])) if kind == "student" else None
    level, tol = LEVELS[rng.integers(len(LEVELS))], TOLERANCES[rng.integers(len(TOLERANCES))]
    return Case(seed, kind, shape, book, tree, dof, level, tol)


def draw_tree(rng, shape, count):
    """A tree of this shape with `count` sectors."""
    if shape == "star":
        link = float(np.sqrt(rng.choice([0, 0.1, 0.3, 0.6, 0.9])))
        return Tree([0] * (count + 1), [0.0] + [link] * count, list(range(1, count + 1)))
    if shape == "signed":
        parents = [0] * (count + 1)
    elif shape == "groups":
        groups = min(rng.integers(4, 7), count)
        parents = [0] * (groups + 1) + [1 + sector % groups for sector in range(count)]
    elif shape == "chain":
        parents = [0, *range(count - 1)]
    else:
        parents = [0] + [rng.integers(node) for node in range(1, count + rng.integers(4))]
    nodes = len(parents)
    links = rng.uniform(*rng.choice([(0.1, 0.6), (0.3, 0.95), (0.8, 0.98)]), nodes)
    if rng.random() < ODD_SHARE:
        links[rng.choice(np.arange(1, nodes), 1 + nodes // 6)] = 1
    if shape == "signed" or rng.random() < ODD_SHARE:
        links *= rng.choice([1, 1, -1], nodes)
    links[0] = 0
    sectors = rng.permutation(nodes)[:count] if shape == "tree" else np.arange(nodes - count, nodes)
    return Tree([int(parent) for parent in parents], links.tolist(), sectors.tolist())


def _draw_book(rng, kind, names, labels):
    """Each sector has a name. The others go by uneven shares, which leave some sectors at one."""
    count = len(labels)
    shares = rng.dirichlet(np.full(count, rng.choice([0.5, 1, 5])))
    sector = np.append(np.arange(count), rng.choice(count, names - count, p=shares))
    spread = 0.5 if kind == "unlike" else 1.0
    exposure = rng.lognormal(0, spread, names) * rng.choice([1, 1, 5], count)[sector]
    if kind == "unlike":
        pd = rng.choice([3e-5, 7e-4, 0.02, 0.05], count)[sector]
        rho = rng.choice([0.03, 0.2, 0.5, 0.9], count)[sector]
    else:
        pd = rng.choice([1e-3, 0.01, 0.03], count)[sector] * rng.lognormal(0, 0.7, names)
        rho = rng.choice([0.05, 0.2, 0.3, 0.5], count)[sector] * rng.uniform(0.7, 1.3, names)
    if kind in ("unlike", "large"):
        units = 900 if kind == "unlike" else rng.integers(3000, 6000)
        exposure = np.ceil(exposure / exposure.sum() * units)
    if rng.random() < ODD_SHARE:
        rho[sector == rng.integers(count)] = 0
    if rng.random() < ODD_SHARE:
        emptied = exposure if rng.random() < 0.5 else pd
        emptied[sector == rng.integers(count)] = 0
    return hl.Portfolio(exposure, np.minimum(pd, 0.5), rho=rho, sector=labels[sector])


def exact(case, *, refine=1.0):
    on_lattice = case.kind in ("unlike", "large")
    oracle = factor_trees.convolution if on_lattice else factor_trees.enumeration
    return oracle(case.book, case.tree, dof=case.dof, refine=refine)


def truth(case):
    law = exact(case)
    return sweeping.Truth(
        case.level,
        law.value_at_risk(case.level, slack=ORACLE_ERROR),
        law.value_at_risk(case.level, slack=-ORACLE_ERROR),
        law.expected_shortfall(case.level),
    )


def check(case, truth, **options):
    """Ask for VaR and ES, and count their errors beyond the oracle's own."""
    options = case.options() | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", hl.AccuracyWarning)
        start = time.process_time()
        loss = hl.loss_distribution(case.book, tol=case.tol, **options)
        found = loss.value_at_risk(case.level), loss.expected_shortfall(case.level)
        seconds, warned = time.process_time() - start, bool(caught)
        claimed = loss.error(case.level)
    errors = sweeping.relative_errors(found, claimed, truth, ORACLE_ERROR)
    question = case.seed, case.kind, len(case.book), case.level, loss.tol
    outcome = sweeping.Outcome(*question, *errors, warned, seconds)
    sampled = hl.loss_distribution(case.book, **options).tol > sweeping.DEFAULT_TOLERANCE
    return Verdict(outcome, case.shape, np.unique(case.book.sector).size, sampled)

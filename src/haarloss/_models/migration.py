"""Rating migration (Gupton, Finger and Bhatia, 1997), and short positions as its two-state case.

An obligor's firm value falls between two thresholds, and that sets its state. Its loss there is
the sum over its rows, of which any may be a gain.
"""

from collections.abc import Callable

import numpy as np

from .._migration import MigrationPortfolio
from .._mixture.factors import Factors, distinct_rows
from .._mixture.obligors import compact, take
from .._mixture.protocol import Copula
from .._mixture.states.book import MOST_STATES
from .._mixture.states.build import NETTED_SHARE, Rows, book_of, distinct, frame_of
from .._mixture.states.fixed import FixedLosses
from .._portfolio import Portfolio
from .._types import Floats, Indices
from .state_model import Layout

NO_LINKS = np.empty((0, 2))


def shorts_layout(portfolio: Portfolio, factors: Factors, copula: Copula) -> Layout:
    """A short position gains exposure x LGD on default, and the rows of one borrower net."""
    if compact(portfolio.lgd_std).any():
        raise ValueError("lgd_std cannot be combined with short positions: their LGD must be fixed")
    pd, losses = portfolio.pd, portfolio.exposure * portfolio.lgd
    rows = Rows.of(portfolio, (losses != 0) & (pd > 0) & (pd < 1))
    own = losses[rows.positions]
    net = rows.by_obligor(own)
    certain = np.where(pd == 1, losses, 0.0)
    idle = np.maximum(losses[pd == 0], 0).sum()
    ends = certain.sum() + np.minimum(net, 0).sum(), certain.sum() + np.maximum(net, 0).sum() + idle
    book, used = None, np.empty(0, np.intp)
    if net.any():

        def chances(some: Indices) -> Floats:
            return np.column_stack([1 - pd[some], pd[some]])

        def tables(some: Indices) -> tuple[Floats, Floats]:
            return np.column_stack([np.zeros(len(some)), own[some]]), NO_LINKS

        grades = take(pd, rows.leaders)
        frame = frame_of(portfolio, factors, copula, rows, grades, chances, first_state)
        sizes = net
        if not rows.is_single:
            least = NETTED_SHARE * rows.by_obligor(np.abs(own))
            sizes = np.where(np.abs(net) < least, least, net)
        none = np.broadcast_to(0.0, len(net))
        shapes = distinct(none, none, rows.shape_keys(frame.codes))
        book, used = book_of(frame, rows, shapes, sizes, tables, FixedLosses()), frame.used
    return Layout("short positions", book, used, rows.positions, certain, *map(float, ends))


def migration_layout(portfolio: MigrationPortfolio, factors: Factors, copula: Copula) -> Layout:
    """Each obligor's losses are measured from its likeliest state."""
    losses = portfolio.losses
    if losses.shape[1] > MOST_STATES:
        raise ValueError(f"the book has {losses.shape[1]} states, and the limit is {MOST_STATES}")
    grades, table = _grades(portfolio)
    base = likeliest_state(table)
    base_losses = losses[np.arange(len(losses)), base[grades]]
    moves = losses - base_losses[:, None]
    if not table.all():
        moves *= (table > 0)[grades]
    gross = _reduced(np.maximum, moves) - _reduced(np.minimum, moves)
    rows = Rows.of(portfolio, gross > 0)
    if len(rows.positions) < len(moves) or not rows.is_single or portfolio.borrower is not None:
        moves, gross = moves[rows.positions], gross[rows.positions]
    net = rows.by_obligor(moves)
    least, greatest = _reduced(np.minimum, net), _reduced(np.maximum, net)
    ends = float(base_losses.sum() + least.sum()), float(base_losses.sum() + greatest.sum())
    book, used = None, np.empty(0, np.intp)
    if (greatest > least).any():
        keys = grades[rows.leaders].astype(float)
        frame = frame_of(
            portfolio,
            factors,
            copula,
            rows,
            keys,
            lambda some: table[grades[some]],
            likeliest_state,
        )
        sizes = np.maximum(greatest - least, NETTED_SHARE * rows.by_obligor(gross))
        shapes = np.arange(len(sizes)), np.arange(len(sizes))
        book = book_of(
            frame, rows, shapes, sizes, lambda _: (moves.copy(), NO_LINKS), FixedLosses()
        )
        used = frame.used
    return Layout("rating migration", book, used, rows.positions, base_losses, *ends)


def first_state(chances: Floats) -> Indices:
    """Survival, as the base state of each row."""
    return np.zeros(len(chances), np.intp)


def likeliest_state(chances: Floats) -> Indices:
    """The base state of each row."""
    return np.asarray(chances.argmax(axis=1))


def _grades(portfolio: MigrationPortfolio) -> tuple[Indices, Floats]:
    """A code for each row, and the distinct rows of probabilities."""
    table, codes = portfolio._chances, portfolio._codes
    if codes is not None:
        return codes, table
    if len(table) == 1:
        return np.zeros(len(portfolio), np.intp), table
    table, codes = distinct_rows(table)
    return codes, table


def _reduced(function: Callable[..., Floats], table: Floats) -> Floats:
    """The greatest or least of each row. NumPy's own reduction is slow over so short an axis."""
    found = table[:, 0].copy()
    for column in table.T[1:]:
        function(found, column, out=found)
    return found

"""The sections of the report on who causes the risk."""

from collections.abc import Iterator

import numpy as np

from ..formats import level_name
from ..groups import HEADINGS, Groups
from ..table import Table
from . import markup
from .bars import Bar, bar_chart
from .contents import Contents
from .rounding import percent

# With its chart, a table of so many rows fills one printed page.
_ROWS_SHOWN = 20
_BARS_SHOWN = 12
# A single share has no error estimate. The tests hold each to this part of itself.
_SHARE_PRECISION = 1e-3


def breakdowns(contents: Contents) -> Iterator[str]:
    """A chart and a table for each column that the risk is split by."""
    for groups in contents.breakdowns:
        yield markup.section(
            f"By {groups.heading} at {level_name(contents.top.level)}",
            _chart(contents, groups.largest(_BARS_SHOWN)),
            _table(contents, groups.largest(_ROWS_SHOWN)),
            markup.paragraph(_units(contents)),
        )


def contributors(contents: Contents) -> str:
    """The obligors that move ES most."""
    return markup.section(
        f"Largest contributors at {level_name(contents.top.level)}",
        _table(contents, contents.contributors.largest(_ROWS_SHOWN, contents.book.names)),
        markup.paragraph(
            _units(contents),
            "The shares are Euler contributions: they add up to the VaR and the ES of the book. "
            "Rows are ranked by the size of their share of ES.",
        ),
    )


def _units(contents: Contents) -> str:
    return (
        f"Amounts are in {contents.money.in_words}. "
        "The ES rate is a row's share of ES over its own exposure."
    )


def _chart(contents: Contents, groups: Groups) -> str:
    def bars(key: str) -> list[Bar]:
        total, error = groups.total(key), _error(contents, groups, key)
        return [
            Bar(value / total if total else 0.0, percent(value, total, error, decimals=1))
            for value in groups.sums[key].tolist()
        ]

    rows = zip(groups.names, bars("exposure"), bars("expected_shortfall"), strict=True)
    return bar_chart(("Share of exposure", "Share of expected shortfall"), list(rows))


def _table(contents: Contents, groups: Groups) -> str:
    header, columns = [groups.heading], [[*groups.names, "Total"]]
    for key, sums in groups.sums.items():
        total, error = groups.total(key), _error(contents, groups, key)
        values = [*sums.tolist(), total]
        header.append(HEADINGS[key])
        columns.append([contents.amount(value, error) for value in values])
        if key == "expected_shortfall":
            header.append("ES rate")
            exposures = [*groups.sums["exposure"].tolist(), groups.total("exposure")]
            columns.append(_rates(values, exposures, error))
    return markup.table(Table(list(zip(*columns, strict=True)), header), totalled=True)


def _rates(shares: list[float], exposures: list[float], error: float) -> list[str]:
    """Each share in percent of its own exposure. The column's `error` is that of its largest."""
    relative = max(_SHARE_PRECISION, error / (max(map(abs, shares)) or 1.0))
    return [
        percent(share, exposure, relative * abs(share), decimals=1)
        for share, exposure in zip(shares, exposures, strict=True)
    ]


def _error(contents: Contents, groups: Groups, key: str) -> float:
    """The error of a column: that of the book's figure and of the sum, or of its largest share."""
    if key not in ("value_at_risk", "expected_shortfall"):
        return 0.0
    figure, figure_error = getattr(contents.top, key), getattr(contents.top, f"{key}_error")
    named = groups.sums[key][: len(groups.names) - groups.has_rest]
    of_sum: float = figure_error + abs(groups.total(key) - figure)
    return max(of_sum, _SHARE_PRECISION * float(np.abs(named).max()))

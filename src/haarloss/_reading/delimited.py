"""Delimited text as a grid: CSV, TSV and their relatives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import PortfolioError
from .._team import Team, slices
from .._types import Indices
from . import limits, scan_rows
from .cells import Column, unquote
from .problems import Problem
from .table import Table, numbered_columns, team_for

# The comma is last because it also occurs inside numbers and names.
_DELIMITERS = b"\t;|,"
# Excel's way to declare the delimiter on the first line.
_DECLARATION = re.compile(rb'"?sep=([\t;|,])"?[\t;|, ]*(?=[\r\n])', re.IGNORECASE)
_LINE_FEED = re.compile(rb"\n")
# Remarks that exports put below a table, alone on their line.
FOOTER = re.compile(
    r"#(?!\d)|\*+ |`{3}|[-=_]{3}|\(?[\d,.]+ (rows?|records?)\b|end of (file|report|data)\b"
    r"|(sources?|notes?)\s*:|(generated|exported|printed|created)( on| at| by|\s*:)",
    re.IGNORECASE,
)


def text_grids(source: str, text: memoryview, notes: Sequence[str]) -> list["TextGrid"]:
    """The text split at each delimiter that it might have, the likeliest first."""
    if declared := _DECLARATION.match(text):
        return [TextGrid(source, text[declared.end() :], declared[1][0], notes)]
    return [TextGrid(source, text, delimiter, notes) for delimiter in _DELIMITERS]


@dataclass(frozen=True)
class TextGrid:
    source: str
    text: memoryview
    delimiter: int
    notes: Sequence[str]

    def head(self) -> list[list[str]]:
        offsets, lines, widths, *_ = scan_rows.index_rows(
            self.text, self.delimiter, limits.HEAD_ROWS, limits.MAX_LINE_BYTES
        )
        if widths.max(initial=0) > limits.MAX_COLUMNS:
            raise PortfolioError(
                f"{self.source}, line {lines[widths.argmax()]}: the row has more than the limit of "
                f"{limits.MAX_COLUMNS:,} cells"
            )
        return [self._row(offset) for offset in offsets]

    def table(self, header: int | None, *, ragged: bool = False) -> Table:
        text = self.text
        offsets, lines, widths, filled, quoting = _index(text, self.delimiter)
        self._check_quotes(offsets, lines, widths, quoting)
        if header is None:
            first, names = 0, numbered_columns(int(filled.max()))
        else:
            first, names = header + 1, self._row(offsets[header])
        last = len(offsets)
        while last > first and FOOTER.match(self._lone_text(offsets[last - 1], len(names))):
            last -= 1
        notes = [*self.notes]
        if last < len(offsets):
            notes.append(f"line {lines[last]} and below left out: remarks under the table")
        body = offsets[first:last]

        def load(columns: list[int]) -> list[Column]:
            starts, ends = np.empty((2, len(columns), len(body)), np.intp)
            wanted = np.array(columns, np.intp)

            def scan(rows: slice) -> None:
                spans = starts[:, rows], ends[:, rows]
                scan_rows.column_spans(text, self.delimiter, body[rows], wanted, *spans)

            team = team_for(len(body))
            list(team.map(scan, _shares(team, len(body))))
            return [Column(text, *spans, clean=unquote) for spans in zip(starts, ends, strict=True)]

        return Table(
            self.source,
            names,
            len(body),
            lambda column: load([column])[0],
            load_several=load,
            numbering=lines[first:last],
            unit="line",
            whole_row=lambda row: self._row(body[row]),
            comma_delimited=self.delimiter == ord(","),
            above_header=[self._row(offset) for offset in offsets[: header or 0]],
            malformed=[] if ragged else [_uneven(names, widths[first:last], filled[first:last])],
            notes=notes,
        )

    def _row(self, offset: int) -> list[str]:
        spans = scan_rows.row_spans(self.text, self.delimiter, offset)
        return [unquote(str(self.text[start:end], "utf-8")) for start, end in spans]

    def _lone_text(self, offset: int, width: int) -> str:
        """The first cell of a row that has nothing else in it."""
        cells = self._row(offset)
        return cells[0] if width > 1 and not any(cells[1:]) else ""

    def _check_quotes(
        self,
        offsets: Indices,
        lines: Indices,
        widths: NDArray[np.int32],
        quoting: NDArray[np.uint8],
    ) -> None:
        for row in np.flatnonzero(quoting):
            if quoting[row] & scan_rows.BROKEN_QUOTE or self._joins_rows(offsets[row], widths[row]):
                raise PortfolioError(
                    f'{self.source}, line {lines[row]}: a quote (") opens a cell and is not closed '
                    "where the cell ends; remove it or close it"
                )

    def _joins_rows(self, offset: int, width: int) -> bool:
        """Whether each line of a row with a line break in quotes would be a whole row itself."""
        end = scan_rows.row_spans(self.text, self.delimiter, offset)[-1][1]
        lines = bytes(self.text[offset:end]).splitlines()
        return min(width, len(lines)) > 1 and all(
            line.count(self.delimiter) == width - 1 for line in (lines[0], lines[-1])
        )


def _shares(team: Team, rows: int) -> list[slice]:
    """About one run of rows for each thread."""
    return slices(rows, rows // team.workers + 1)


def _index(text: memoryview, delimiter: int) -> list[NDArray[Any]]:
    """The arrays of `index_rows` for all rows. Text without quotes can be split at any line."""
    feeds, returns, quotes = scan_rows.count_marks(text)
    team, cuts = team_for(feeds), [0, len(text)]
    if feeds and not quotes:
        middles = [len(text) * share.start // feeds for share in _shares(team, feeds)[1:]]
        ends = (_LINE_FEED.search(text, middle) for middle in middles)
        cuts = sorted({*cuts, *(end.end() for end in ends if end)})

    def index(ends: tuple[int, int]) -> tuple[Any, ...]:
        piece = text[ends[0] : ends[1]]
        return scan_rows.index_rows(piece, delimiter, feeds + returns + 1, limits.MAX_LINE_BYTES)

    pieces = list(team.map(index, list(pairwise(cuts))))
    if len(pieces) == 1:
        return list(pieces[0][:-1])
    lines_before = 0
    for cut, (offsets, lines, *_, line_count) in zip(cuts, pieces, strict=False):
        offsets += cut
        lines += lines_before
        lines_before += line_count
    return [np.concatenate(arrays) for arrays in zip(*(p[:-1] for p in pieces), strict=True)]


def _uneven(names: list[str], widths: NDArray[np.int32], filled: NDArray[np.int32]) -> Problem:
    """Rows whose cells may have slid into other columns.

    All rows may end in empty cells that the header lacks, or the other way round. A row that
    differs from the rest has gained or lost a delimiter.
    """
    named = max((index + 1 for index, name in enumerate(names) if name), default=0)
    if (widths == len(names)).all():
        return Problem(np.empty(0, np.intp), None, str)
    usual = int(np.bincount(widths).argmax())
    wrong = (widths < named) | (filled > len(names))
    if usual > len(names) and not wrong[widths == usual].any():
        wrong |= widths != usual
    else:
        wrong |= (widths != named) & (widths != (usual if usual >= named else len(names)))

    def describe(row: int) -> str:
        cells = "1 cell" if widths[row] == 1 else f"{widths[row]} cells"
        if widths[row] == len(names):
            return f"the row has {cells} where most have {usual}"
        return f"the row has {cells} where the header has {len(names)}"

    advice = "A name or a number that contains the delimiter must be in double quotes."
    too_long = bool((widths[wrong] > named).any())
    return Problem(np.flatnonzero(wrong), None, describe, advice if too_long else "")

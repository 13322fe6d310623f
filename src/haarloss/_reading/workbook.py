"""The sheets of an xlsx workbook as grids, read through openpyxl."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import islice, repeat
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._errors import PortfolioError
from . import limits, margins
from .archive import Archive, check_sheet_size, checked_archive
from .cells import Column, Percentage, as_text, tidy
from .hints import RECALCULATE
from .notes import Notes
from .problems import listed, missing_extra, quoted
from .table import Header, Table, numbered_columns

# Text in a number format: quoted, escaped, a width or a fill, or a colour or a condition.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


class _Padded(int):
    """An integer that a number format such as 00000 displays with leading zeros."""

    digits: int

    def __str__(self) -> str:
        return str(int(self)).zfill(self.digits)


def sheet_grids(
    name: str, stream: BinaryIO, sheet: str | None, check_width: Callable[[int], None] | None
) -> list["SheetGrid"]:
    """The sheet asked for, or else every visible one."""
    with _damage_reported(name):
        archive = checked_archive(name, stream)
        book = _load(name, archive, results=True)
    if sheet is None:
        chosen = [page for page in book.worksheets if page.sheet_state == "visible"]
    else:
        wanted = tidy(sheet).casefold()
        chosen = [page for page in book.worksheets if tidy(page.title).casefold() == wanted]
    if not chosen:
        titles = listed([page.title for page in book.worksheets])
        missing = "no visible sheet" if sheet is None else f"no sheet {quoted(sheet)}"
        raise PortfolioError(f"{name} has {missing}; sheet= (--sheet) takes one of {titles}")
    return [
        SheetGrid(f"{name}, sheet {quoted(page.title)}", page, archive, check_width)
        for page in chosen
    ]


class _Row(NamedTuple):
    number: int
    cells: list[Any]
    # The columns of the formulas that were never calculated.
    uncalculated: list[int]


@dataclass(frozen=True)
class SheetGrid:
    source: str
    page: Any
    archive: Archive
    check_width: Callable[[int], None] | None

    def head(self) -> list[list[str]]:
        with _damage_reported(self.source):
            rows = islice(self._rows(find_formulas=False), limits.HEAD_ROWS)
            return [_texts(row.cells) for row in rows]

    def table(self, header: Header | None, *, ragged: bool = False) -> Table:
        with _damage_reported(self.source):
            found = list(self._rows(self.archive.may_lack_results))
        rows = [row for row in found if row.cells]
        header = header or Header(0, -1, numbered_columns(max(len(row.cells) for row in rows)))
        body, names = rows[header.last + 1 :], header.names
        notes = Notes([f"sheet {quoted(self.page.title)}"])
        end = margins.table_end(len(body), lambda row: _lone_text(body[row].cells, len(names)))
        if remarks := [_lone_text(row.cells, len(names)) for row in body[end:]]:
            margins.note_remarks(f"row {body[end].number}", remarks, end, notes)
        del body[end:]
        if lost := [
            row for row in found if not row.cells and row.number > rows[header.first].number
        ]:
            titles = [name for index, name in enumerate(names) if index in lost[0].uncalculated]
            notes.warn(
                f"rows left out because they hold only formulas that were never calculated: "
                f"{len(lost):,}, first row {lost[0].number} under {listed(titles)}; {RECALCULATE}"
            )
        uncalculated: dict[int, list[int]] = {}
        for position, row in enumerate(body):
            for index in row.uncalculated:
                uncalculated.setdefault(index, []).append(position)

        def load(index: int, count: int) -> Column:
            items = [cells[index] if index < len(cells) else None for _, cells, _ in body[:count]]
            return Column.from_objects(items)

        return Table(
            self.source,
            names,
            len(body),
            load,
            numbering=np.array([row.number for row in body], np.intp),
            whole_row=lambda row: _texts(body[row].cells),
            above_header=[_texts(row.cells) for row in rows[: header.first]],
            uncalculated=uncalculated,
            notes=notes,
        )

    def _rows(self, find_formulas: bool) -> Iterator[_Row]:
        """The rows with a value or a formula. openpyxl gives one or the other in a pass."""
        formulas: Iterator[Sequence[Any]] = repeat(())
        if find_formulas:
            formulas = _all_rows(_load(self.source, self.archive, results=False)[self.page.title])
        count = 0
        for number, (row, written) in enumerate(
            zip(_all_rows(self.page), formulas, strict=False), 1
        ):
            count += len(row)
            check_sheet_size(self.source, number, count)
            cells = [_value(cell) for cell in row]
            while cells and cells[-1] is None:
                cells.pop()
            if self.check_width is not None:
                self.check_width(len(cells))
            uncalculated = [
                index
                for index, cell in enumerate(written)
                if cell.data_type == "f" and self._is_no_result(row[index])
            ]
            if cells or uncalculated:
                yield _Row(number, cells, uncalculated)

    def _is_no_result(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type != "str")  # Which is how a result of "" is saved.
        return cell.value == 0 and not self.archive.zeros_are_results


def _load(name: str, archive: Archive, results: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(name, "openpyxl", "xlsx") from None
    return openpyxl.load_workbook(
        archive.stream, read_only=True, data_only=results, keep_links=False
    )


def _all_rows(page: Any) -> Iterator[Sequence[Any]]:
    # Some writers declare too small a range, and openpyxl would stop at its end.
    page.reset_dimensions()
    yield from page.iter_rows()


def _texts(cells: list[Any]) -> list[str]:
    return [tidy(as_text(item)) for item in cells]


def _lone_text(cells: list[Any], width: int) -> str:
    filled = [text for text in _texts(cells) if text]
    return filled[0] if width > 1 and len(filled) == 1 else ""


def _value(cell: Any) -> Any:
    """The stored value, with what its number format says about its meaning."""
    value = cell.value
    if isinstance(value, str):
        return tidy(value) or None
    if type(value) not in (int, float):
        return value
    number_format = cell.number_format
    match _style(number_format):
        case "percent":
            return Percentage(value)
        case "percent sign":
            return Percentage(Decimal(repr(value)) / 100)
        case "padded" if isinstance(value, int):
            padded = _Padded(value)
            padded.digits = len(number_format)
            return padded
    return value


@lru_cache
def _style(number_format: str) -> str:
    """0.0% displays 0.015 as 1.5%, but 0.0"%" only writes the sign after a stored 1.5."""
    positive = number_format.split(";")[0]
    if "%" in _LITERAL.sub("", positive):
        return "percent"
    if "%" in re.sub(r"[_*].", "", positive):
        return "percent sign"
    return "padded" if re.fullmatch("00+", number_format) else "plain"


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    """openpyxl raises whatever its parsers meet, and warns of styles that do not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except (PortfolioError, MemoryError):
        raise
    except Exception as error:
        raise PortfolioError(f"{name} is not a readable xlsx workbook: {error}") from error

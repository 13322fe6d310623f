"""Look over the zip archive of a workbook before openpyxl, which is slow, parses any of it."""

import io
import re
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from .._errors import PortfolioError
from . import limits

# Holds the root element of any part, and with it the namespaces.
_PIECE_BYTES = 2**20
# Strict Open XML is the usual format under other namespaces, as far as cells go.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_ROW_NUMBER = re.compile(rb'<row r="(\d{1,18})"')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
# The end of a formula element, and what follows it: nothing, a value of 0 or "", or another.
_FORMULA = rb"<(?:/f|f [^<>]*/)>\s*"
_NO_RESULT = re.compile(_FORMULA + rb"</c>")
_ZERO_RESULT = re.compile(_FORMULA + rb"<v(?: ?/>|>0?<)")
_RESULT = re.compile(_FORMULA + rb"<v>(?!0?<)")


@dataclass(frozen=True)
class Archive:
    """Programs that write formulas do not calculate them, and save either no result or 0."""

    stream: BinaryIO
    may_lack_results: bool
    zeros_are_results: bool


def checked_archive(name: str, stream: BinaryIO) -> Archive:
    """A workbook within the limits, in the namespaces that openpyxl knows."""
    with zipfile.ZipFile(stream) as archive:
        parts = archive.namelist()
        if "[Content_Types].xml" not in parts or "xl/workbook.bin" in parts:
            raise PortfolioError(
                f"{name} is a zip archive but not an xlsx workbook: unpack it or, if it is an .ods "
                "or .xlsb spreadsheet, save it as xlsx"
            )
        # zipfile never unpacks more than an entry declares, so the declared sizes bound the work.
        if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise PortfolioError(
                f"{name} unpacks to more than the limit of "
                f"{limits.size_text(limits.MAX_WORKBOOK_BYTES)} for a workbook; save it as CSV"
            )
        found: set[re.Pattern[bytes]] = set()
        for part in parts:
            if part.endswith("workbook.xml"):
                pieces, sought = _pieces(archive, part), {_STRICT, _RECALCULATE}
            elif re.search(r"worksheets/[^/]+\.xml$", part):
                pieces = _within_limits(name, _pieces(archive, part))
                sought = {_NO_RESULT, _ZERO_RESULT, _RESULT}
            else:
                continue
            for piece in pieces:
                if _STRICT in sought or b"</f>" in piece or b"<f " in piece:
                    found.update(pattern for pattern in sought - found if pattern.search(piece))
        was_calculated = _RESULT in found and _RECALCULATE not in found
        return Archive(
            _with_usual_namespaces(archive) if _STRICT in found else stream,
            may_lack_results=_NO_RESULT in found or (_ZERO_RESULT in found and not was_calculated),
            zeros_are_results=was_calculated,
        )


def check_sheet_size(source: str, rows: int, cells: int) -> None:
    """Refuse a worksheet that has reached these counts, if they are past the limits."""
    if rows > limits.MAX_SHEET_ROWS or cells > limits.MAX_WORKBOOK_CELLS:
        raise PortfolioError(
            f"{source} has more than the limit of {limits.MAX_SHEET_ROWS:,} rows or "
            f"{limits.MAX_WORKBOOK_CELLS:,} cells in a sheet; save it as CSV"
        )


def _pieces(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A part in pieces that end between two cells, where it has any."""
    rest = b""
    with archive.open(part) as file:
        while piece := file.read(_PIECE_BYTES):
            piece = rest + piece
            end = piece.rfind(b"<c ", len(rest) + 1)
            piece, rest = (piece[:end], piece[end:]) if end > 0 else (piece, b"")
            yield piece
    yield rest


def _within_limits(name: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
    rows = cells = 0
    for piece in pieces:
        last = _ROW_NUMBER.match(piece, max(piece.rfind(b"<row "), 0))
        rows = int(last[1]) if last else rows + piece.count(b"</row>")
        cells += piece.count(b"</c>")
        check_sheet_size(name, rows, cells)
        yield piece


def _with_usual_namespaces(archive: zipfile.ZipFile) -> BinaryIO:
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for part in archive.namelist():
            with archive.open(part) as old, target.open(part, "w") as new:
                new.write(_STRICT.sub(_USUAL, old.read(_PIECE_BYTES)))
                shutil.copyfileobj(old, new)
    return copy

"""Figures by row of a book, as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from .._portfolio import Portfolio
from .._types import Floats
from .text import spreadsheet_text

# Rows turned into Python objects at a time: a few megabytes, whatever the size of the book.
_CHUNK_ROWS = 16_384


def write_rows(
    file: BinaryIO, book: Portfolio, level: float, figures: Mapping[str, Floats]
) -> None:
    """One line per row of the book, in its order, with every digit."""
    given = {"id": book.ids, "borrower": book.borrower, "sector": book.sector}
    labels = {name: column for name, column in given.items() if column is not None}
    numbers = [book.exposure, np.broadcast_to(level, len(book)), *figures.values()]
    # Excel takes UTF-8 for a local code page unless a byte order mark comes first.
    plain = all(str(label).isascii() for column in labels.values() for label in column)
    text = io.TextIOWrapper(file, "utf-8" if plain else "utf-8-sig", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["row", *labels, "exposure", "level", *figures])
    for start in range(0, len(book), _CHUNK_ROWS):
        chunk = slice(start, start + _CHUNK_ROWS)
        cells = [map(spreadsheet_text, column[chunk].tolist()) for column in labels.values()]
        values = [column[chunk].tolist() for column in numbers]
        writer.writerows(zip(range(len(book))[chunk], *cells, *values, strict=True))
    text.detach()

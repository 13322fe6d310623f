"""Files and frames in, checked portfolios out.

    source, encoding                      bytes, within the limits, as UTF-8
    delimited, workbook, archive,         each format as a Table of Columns (files chooses)
    sifting, parquet, records, frames
    margins                               the header above a table and the remarks below it
    scan_rows, scan_numbers,              the loops over every cell, in Cython
    scan_labels, scan_sheet
    join, dates, exchange, irb            columns of a second table, currencies, and IRB terms
    names, layout                         which column holds which field
    numerals, rates, labels, scale        cells as numbers, fractions, labels and PDs
    totals, choices                       rows that must not be added to the book
    unused, repeats, spare, clues         columns that were not used, and may matter
    loans, skipping, assembly             the Portfolio, or one error for all faulty rows
    rejects                               the file of skipped rows
    bonds, transitions, curves,           the tables of rating migration
    ratings, labelled
    context                               its date, its currency, and labels for a report

A fault in some rows is kept as a Problem until a book is assembled, so that one message lists
several and one bad group does not stop the others.
"""

from .api import (
    portfolio_from_frame,
    read_book,
    read_factor_correlation,
    read_groups,
    read_portfolio,
    read_sector_variance,
)
from .book import Book

__all__ = [
    "Book",
    "portfolio_from_frame",
    "read_book",
    "read_factor_correlation",
    "read_groups",
    "read_portfolio",
    "read_sector_variance",
]

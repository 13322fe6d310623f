"""Time read_portfolio against pandas.read_csv, on ten times the rows, and on a workbook.

Exits with status 1 if a target is missed, or if the two readers disagree.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import haarloss as hl

PANDAS_TARGET = 3  # our time over that of pandas
GROWTH = 10
GROWTH_TARGET = 12  # the time for GROWTH times the rows, over that for the rows
WORKBOOK_ROWS = 100_000
WORKBOOK_TARGET = 2  # all of `haarloss risk` on xlsx, over the same on CSV
BLOCK_ROWS = 100_000
# Header and row. "17 digits" takes the slow path of rounding, and labels become Python strings.
LAYOUTS = {
    "numbers": ("exposure,pd,lgd,rho", "{1:.2f},{2:.6f},{3:.2f},{4:.6f}"),
    "17 digits": ("exposure,pd,lgd,rho", "{1!r},{2!r},{3!r},{4!r}"),
    "ID and sector": (
        "id,exposure,pd,lgd,rho,sector",
        "L{0:08d},{1:.2f},{2:.6f},{3:.2f},{4:.6f},Sector {5}",
    ),
    "unused columns": (
        "id,exposure,pd,lgd,rho,country,origination date,interest rate,comment",
        "L{0:08d},{1:.2f},{2:.6f},{3:.2f},{4:.6f},C{5},2024-{5:02d}-15,0.0{5},reviewed",
    ),
}


def write_book(path, layout, rows):
    header, row = LAYOUTS[layout]
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(header + "\n")
        for start in range(0, rows, BLOCK_ROWS):
            size = min(BLOCK_ROWS, rows - start)
            columns = [
                np.arange(start, start + size),
                rng.lognormal(11, 1.5, size),
                10 ** rng.uniform(-4, -1, size),
                rng.uniform(0.1, 0.9, size),
                rng.uniform(0.12, 0.24, size),
                rng.integers(1, 12, size),
            ]
            file.writelines(map((row + "\n").format, *(column.tolist() for column in columns)))


def seconds(read, path):
    start = time.perf_counter()
    result = read(path)
    elapsed = time.perf_counter() - start
    del result  # Freeing the result is no part of reading it.
    return elapsed


def readers_agree(path):
    book, frame = hl.read_portfolio(path), pd.read_csv(path)
    fields = ("exposure", "pd", "lgd", "rho")
    return all(np.allclose(getattr(book, field), frame[field], 1e-11, 0) for field in fields)


def measure(folder, layout, rows, repeats):
    """The best times of pandas, of haarloss, and of haarloss on the larger file."""
    small, large = folder / "small.csv", folder / "large.csv"
    write_book(small, layout, rows)
    write_book(large, layout, GROWTH * rows)
    if not readers_agree(small):
        sys.exit(f"{layout}: haarloss and pandas read different numbers")
    runs = [(pd.read_csv, small), (hl.read_portfolio, small), (hl.read_portfolio, large)]
    return np.min([[seconds(*run) for run in runs] for _ in range(repeats)], axis=0)


def whole_run(path):
    command = [sys.executable, "-m", "haarloss", "risk", path, "--column", "sector="]
    subprocess.run(command, capture_output=True, check=True)


def workbooks(folder, layouts, repeats):
    """Print the times of the whole command, and return whether the target is met."""
    print(f"\n| haarloss risk, {WORKBOOK_ROWS:,} rows | CSV | xlsx | ratio |\n|---|--:|--:|--:|")
    paths, met = (folder / "book.csv", folder / "book.xlsx"), True
    for layout in layouts:
        write_book(paths[0], layout, WORKBOOK_ROWS)
        pd.read_csv(paths[0]).to_excel(paths[1], index=False)
        times = [[seconds(whole_run, path) for path in paths] for _ in range(repeats)]
        text, sheet = np.min(times, axis=0)
        met &= sheet <= WORKBOOK_TARGET * text
        print(f"| {layout} | {text:.2f} s | {sheet:.2f} s | {sheet / text:.2f} |", flush=True)
    verdict = "met" if met else "MISSED"
    print(f"\nTarget (ratio {WORKBOOK_TARGET}): {verdict}")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layout", choices=LAYOUTS, action="append")
    parser.add_argument("--workbooks", action="store_true", help="time xlsx against CSV instead")
    arguments = parser.parse_args()
    if arguments.workbooks:
        with tempfile.TemporaryDirectory() as folder:
            layouts = arguments.layout or ["numbers", "ID and sector", "unused columns"]
            return 0 if workbooks(Path(folder), layouts, arguments.repeats) else 1
    rows, met = arguments.rows, True
    print(f"| file | pandas, {rows:,} rows | haarloss | ratio | {GROWTH * rows:,} rows | growth |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for layout in arguments.layout or LAYOUTS:
            theirs, ours, larger = measure(Path(folder), layout, rows, arguments.repeats)
            met &= ours <= PANDAS_TARGET * theirs and larger <= GROWTH_TARGET * ours
            print(
                f"| {layout} | {theirs:.2f} s | {ours:.2f} s | {ours / theirs:.2f} "
                f"| {larger:.2f} s | {larger / ours:.1f} |",
                flush=True,
            )
    verdict = "met" if met else "MISSED"
    print(f"\nTargets (ratio {PANDAS_TARGET}, growth {GROWTH_TARGET}): {verdict}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())

"""Measure every speed target beside its peer, in one run.

Unless a section says otherwise, a time runs from arrays to 99.9% VaR and ES at the default
tolerance on one thread, and an error is the worse of their relative errors. Each time is the best
of several. The exit status is 1 if a target is missed.
"""

import argparse
import os
import platform
import shutil
import sys
from pathlib import Path

# One thread means one thread, in NumPy's BLAS too. This must precede its import.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from report import Report
from sections import contributions, kernels, large, models, one_factor, threads

import haarloss as hl
from haarloss import _kernels

SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        kernels.kernels,
        one_factor.financepy,
        one_factor.simulation,
        one_factor.reference,
        large.million,
        large.cliff,
        large.ten_million,
        threads.workers,
        contributions.contributions,
        models.models,
    )
}


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def machine():
    return (
        f"haarloss {hl.__version__} ({_kernels.VARIANT} kernel), "
        f"Python {platform.python_version()}, NumPy {np.__version__}, "
        f"{processor()}, {os.cpu_count()} CPUs"
    )


def parse_options():
    listing = "\n".join(f"  {name:<15}{section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"sections:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="the sections to run (default: all)")
    add("--plot", type=Path, metavar="FILE", help="also draw time against error")
    add("--plot-only", action="store_true", help="with --plot: run no section")
    add(
        "--financepy-python",
        default=sys.executable,
        metavar="PYTHON",
        help="an interpreter that has FinancePy (default: this one)",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    if options.plot_only and (options.sections or not options.plot):
        parser.error("--plot-only needs --plot, and takes no sections")
    if shutil.which(options.financepy_python) is None:
        parser.error(f"--financepy-python: cannot run {options.financepy_python}")
    return options


def main():
    options = parse_options()
    print(machine())
    report = Report()
    if not options.plot_only:
        for name in options.sections or SECTIONS:
            SECTIONS[name](report, options)
        report.print_summary()
    if options.plot:
        import time_error

        time_error.draw(options.plot, options.financepy_python)
        print(f"wrote {options.plot}")
    return 1 if report.missed else 0


if __name__ == "__main__":
    sys.exit(main())

"""`haarloss risk`: the figures of one book, and the files that go with them."""

import os
from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING

from .._present import plot
from .._present.contributors import Contributors
from .._present.figures import Figures
from .._present.files import whole_file
from .._present.formats import level_name
from .._present.progress import Progress
from .._present.report import report
from .._present.rows import write_rows
from .._present.summary import summary_of
from .._present.table import Table
from .._reading import Book, read_book
from .._risk.choice import CREDITRISK_PLUS
from . import console, options
from .model import checked_job, given_text, print_given

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With the summary, this about fills a terminal.
_CONTRIBUTORS_SHOWN = 10


def run(arguments: Namespace) -> int:
    """Compute everything, then write the files, then print: a closed pipe then loses no file."""
    outputs = [arguments.contributions, arguments.sensitivities, arguments.plot, arguments.report]
    options.check_files(arguments, [arguments.file], outputs)
    draws = bool(arguments.plot or arguments.report)
    attributes = bool(arguments.contributions or arguments.report or not arguments.json)
    if arguments.plot:
        options.plot_format(arguments.plot)
    if draws:
        plot.require_matplotlib()
    job = checked_job(arguments, threads=arguments.workers)
    level = max(job.levels)
    contributors = tail = scenario = sensitivities = None
    asks = arguments.scenario + bool(arguments.sensitivities)

    with Progress(2 + attributes + asks + draws + any(outputs)) as progress:
        with console.collected_warnings() as warnings:
            with progress.step("reading"):
                book = read_book(arguments.file, **job.reader_arguments())
            with progress.step("VaR and ES"):
                loss = job.distribution(book)
                figures = Figures.of(loss, job.levels)
                warnings += [*book.warnings, *figures.warnings]
            if attributes:
                with progress.step("contributions"):
                    contributors = Contributors.of(loss, book.portfolio, level)
            if arguments.scenario:
                with progress.step("scenario"):
                    scenario = loss.scenario(level)
            if arguments.sensitivities:
                with progress.step("sensitivities"):
                    sensitivities = loss.sensitivities(level)
            if draws:
                with progress.step("drawing"):
                    tail = plot.tail_figure(loss, level)
        progress.erase()
        for line in warnings:
            console.warn(line)
        if any(outputs):
            with progress.step("writing"):
                _write_files(arguments, book, figures, contributors, tail, warnings)
                if sensitivities is not None:
                    with whole_file(arguments.sensitivities) as file:
                        write_rows(file, book.portfolio, level, sensitivities._columns())

    if arguments.json:
        asked = {"given": options.fixed_factors(arguments), "scenario": scenario}
        asked = {name: value for name, value in asked.items() if value is not None}
        console.print_json(_as_json(figures) | asked | {"notes": book.notes, "warnings": warnings})
    elif contributors:
        console.print_reading(arguments.file, book.notes)
        print_given(arguments)
        misses = [line for line in warnings if line not in book.notes]
        print(summary_of(figures, misses), end="\n\n")
        print(f"Largest contributors at {level_name(level)}")
        print(contributors.largest(_CONTRIBUTORS_SHOWN).text())
        if scenario is not None:
            print(f"\nThe factors' means beyond VaR {level_name(level)}")
            print(_scenario_table(scenario).text())
    return console.DONE


def _scenario_table(scenario: float | dict[object, float]) -> Table:
    means = scenario if isinstance(scenario, dict) else {"(the one factor)": scenario}
    rows = [[str(label), f"{mean:.3f}"] for label, mean in means.items()]
    return Table(rows, ["Factor", "Standard deviations"])


def _write_files(
    arguments: Namespace,
    book: Book,
    figures: Figures,
    contributors: Contributors | None,
    tail: "Figure | None",
    warnings: list[str],
) -> None:
    if arguments.contributions and contributors:
        with whole_file(arguments.contributions) as file:
            contributors.write_csv(file)
    if arguments.plot and tail:
        with whole_file(arguments.plot) as file:
            plot.save_figure(tail, file, options.plot_format(arguments.plot))
    if arguments.report and contributors and tail:
        page = report(
            title=os.path.basename(console.file_name(arguments.file)),
            inputs=_inputs(arguments, book, figures),
            notes=book.notes,
            warnings=warnings,
            figures=figures,
            contributors=contributors,
            tail=tail,
        )
        with whole_file(arguments.report) as file:
            file.write(page.encode())


def _inputs(arguments: Namespace, book: Book, figures: Figures) -> dict[str, str]:
    """All that the figures depend on, for a reader who did not see the command."""
    flags = [f"--column {field}={name}" for field, name in arguments.column]
    flags += [f"--where {name}={value}" for name, value in arguments.where]
    for name, value in options.reading(arguments).items():
        if name not in ("columns", "where"):
            repeats = value if isinstance(value, list) else [value]
            flags += [f"--{name.replace('_', '-')} {each}" for each in repeats]
    return {
        "File": console.file_name(arguments.file),
        "Reading options": " ".join(flags) or "none",
        **_model_inputs(arguments, book),
        **({"Given": given_text(arguments)} if arguments.given else {}),
        "LGD": "beta-distributed" if book.portfolio.lgd_std.any() else "fixed",
        "Levels": ", ".join(level_name(tail.level) for tail in figures.tails),
        "Relative tolerance": f"{figures.tol:g}",
        "Seed": str(arguments.seed),
    }


def _model_inputs(arguments: Namespace, book: Book) -> dict[str, str]:
    if arguments.model == CREDITRISK_PLUS:
        variance = arguments.sector_variance
        return {
            "Model": "CreditRisk+, with no banding",
            "Sector variance": "from the PD standard deviations"
            if variance is None
            else str(variance),
        }
    dof, correlation = arguments.dof, arguments.factor_correlation
    one_factor = book.portfolio.sector is None and book.portfolio.weights is None
    return {
        "Copula": "Gaussian" if dof is None else f"Student t, {dof:.15g} degrees of freedom",
        "Factor correlation": (
            "none: one factor" if one_factor or correlation is None else str(correlation)
        ),
    }


def _as_json(figures: Figures) -> dict[str, object]:
    assert figures.book is not None
    assert figures.concentration is not None
    tails = figures.tails
    return {
        **asdict(figures.book),
        "std": figures.std,
        "levels": [tail.level for tail in tails],
        "value_at_risk": [tail.value_at_risk for tail in tails],
        "expected_shortfall": [tail.expected_shortfall for tail in tails],
        "economic_capital": [tail.value_at_risk - figures.mean for tail in tails],
        "value_at_risk_error": [tail.value_at_risk_error for tail in tails],
        "expected_shortfall_error": [tail.expected_shortfall_error for tail in tails],
        "asymptotic_value_at_risk": figures.concentration.asymptotic_value_at_risk,
        "granularity_adjustment": figures.concentration.granularity_adjustment,
        "hhi": figures.concentration.hhi,
        "effective_names": figures.concentration.effective_names,
        "tol": figures.tol,
    }

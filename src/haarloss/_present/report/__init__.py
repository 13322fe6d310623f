"""One HTML page to pass on: no script, no link, and no file beside it."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from .._version import __version__
from . import summary
from .contributors import Contributors
from .figures import Figures
from .formats import level_name
from .plot import save_figure
from .table import Table, html_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One printed page.
_CONTRIBUTORS_SHOWN = 20
# Even markup that escaped escaping could neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h1, dd, li, tbody th { overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2rem 0 .6rem; border-bottom: 2px solid #0072b2; }
section { break-inside: avoid; }
.tables { display: flex; flex-wrap: wrap; gap: 1rem 3rem; align-items: flex-start;
          overflow-x: auto; }
.wide table { width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 0 .2rem 1.5rem; text-align: right; white-space: nowrap;
         border-bottom: 1px solid #dde1e6; }
th:first-child { padding-left: 0; text-align: left; white-space: normal; min-width: 7rem; }
tbody th { font-weight: normal; }
img { width: 100%; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1.5rem; }
dd { margin: 0; }
dt, p, footer { color: #4d5560; }
p, footer { font-size: .87rem; }
footer { margin-top: 2rem; }
.warning { border-left: 5px solid #d55e00; background: #fdf0e6; padding: .6rem 1rem; }
.warning ul { margin: .2rem 0 0; }
"""


def report(
    *,
    title: str,
    inputs: Mapping[str, str],
    notes: Sequence[str],
    warnings: Sequence[str],
    figures: Figures,
    contributors: Contributors,
    tail: "Figure",
) -> str:
    """The page for one book. `notes` say how its file was read, and `warnings` come first."""
    heading = f"Credit risk of {html_text(title)}"
    banner = f'<div class="warning" role="alert"><strong>Warning</strong>{_list(warnings)}</div>'
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{heading}</h1>",
            banner if warnings else "",
            _risk(figures),
            _section("Tail of the loss distribution", _image(tail)),
            _concentration(figures),
            _contributors(contributors),
            _inputs(inputs, notes),
            f"<footer>Computed by haarloss {__version__}.</footer>\n</body>\n</html>\n",
        ]
    )


def _risk(figures: Figures) -> str:
    return _section(
        "Risk figures",
        _tables(
            Table(summary.tail_rows(figures), summary.level_header(figures)),
            Table(summary.moment_rows(figures), ["Book", ""]),
        ),
        "<p>Amounts are in the unit of the exposures. Value at risk (VaR) is the smallest loss "
        "that is not exceeded with the stated probability. Expected shortfall (ES) is the average "
        "VaR over all higher levels. Economic capital is VaR less expected loss. The errors are "
        "those of the computation; they do not cover the model or its inputs.</p>",
    )


def _concentration(figures: Figures) -> str:
    return _section(
        "Concentration",
        _tables(
            Table(summary.asymptotic_rows(figures), summary.level_header(figures)),
            Table(summary.name_rows(figures), ["Book", ""]),
        ),
        "<p>The asymptotic VaR is that of the same book split into infinitely many small loans, "
        "as the Basel IRB formula assumes. The granularity adjustment is VaR less that figure. A "
        "book of equal loans with the same HHI would have the effective number of names.</p>",
    )


def _contributors(contributors: Contributors) -> str:
    level = level_name(contributors.level)
    names = _section(
        f"Largest contributors at {level}",
        _tables(contributors.largest(_CONTRIBUTORS_SHOWN), wide=True),
        "<p>Ranked by share of ES. The shares are Euler contributions: they add up to the VaR and "
        "the ES of the book.</p>",
    )
    sectors = contributors.largest_sectors(_CONTRIBUTORS_SHOWN)
    if sectors is None:
        return names
    return names + _section(f"Sectors at {level}", _tables(sectors, wide=True))


def _inputs(inputs: Mapping[str, str], notes: Sequence[str]) -> str:
    entries = (f"<dt>{html_text(key)}</dt><dd>{html_text(inputs[key])}</dd>" for key in inputs)
    options = _section("Inputs and options", "<dl>", *entries, "</dl>")
    return options + _section("How the file was read", _list(notes))


def _section(heading: str, *parts: str) -> str:
    return "\n".join([f"<section>\n<h2>{heading}</h2>", *parts, "</section>"])


def _tables(*tables: Table, wide: bool = False) -> str:
    inner = "\n".join(table.html() for table in tables)
    return f'<div class="tables{" wide" if wide else ""}">\n{inner}\n</div>'


def _list(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{html_text(line)}</li>" for line in lines) + "</ul>"


def _image(figure: "Figure") -> str:
    drawing = io.BytesIO()
    save_figure(figure, drawing, "svg")
    return (
        '<img alt="The probability of exceeding each loss, on a log scale, with expected loss, '
        'asymptotic VaR, VaR and ES marked" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}">'
    )

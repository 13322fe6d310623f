"""The sections of the report from which its figures can be checked and repeated."""

import math
import platform
from dataclasses import replace

import numpy as np
import scipy

from ..._kernels import VARIANT
from ..._version import __version__
from ..formats import amount, level_name
from ..table import Table
from . import markup
from .contents import Contents
from .rounding import MOST_DIGITS, ROUNDING, last_place, rounded

# Enough for the cents of ten billion. A sum of doubles has noise soon after.
_MOST_EXACT_DIGITS = 12


def model(contents: Contents) -> str:
    """The model in words."""
    paragraphs = (markup.paragraph(text, kind="prose") for text in contents.provenance.model)
    return markup.section("The model", *paragraphs)


def accuracy(contents: Contents) -> str:
    """The figures in whole units of the currency, with their errors."""
    figures = contents.figures
    rows = [
        ["Exposure", _exact(contents.exposure), "-"],
        ["Expected loss", _exact(figures.mean), "-"],
    ]
    if contents.irb is not None:
        rows.append(["IRB capital", _exact(contents.irb.capital), "-"])
    for tail in figures.tails:
        level = level_name(tail.level)
        estimates = {
            f"Value at risk {level}": (tail.value_at_risk, tail.value_at_risk_error),
            f"Expected shortfall {level}": (tail.expected_shortfall, tail.expected_shortfall_error),
        }
        rows += [[name, *_estimate(contents, *pair)] for name, pair in estimates.items()]
    whole_units = replace(contents.money, power=0)
    return markup.section(
        "Accuracy",
        markup.table(Table(rows, ["Figure", whole_units.name or "Amount", "Estimated error"])),
        markup.paragraph(
            f"The relative tolerance is {figures.tol:g}.",
            "The errors are those of the computation; they do not cover the model or its inputs. "
            "Throughout, a figure is rounded so that its error is at most one unit of its last "
            "digit, and parts may therefore miss their total. A single share has no error "
            "estimate of its own, and is given to no more than three digits.",
        ),
    )


def reading(contents: Contents) -> str:
    """Which columns and rows were used, and as what."""
    return markup.section("How the file was read", markup.bullets(contents.notes))


def reproduction(contents: Contents) -> str:
    """The command, the software and the inputs."""
    provenance = contents.provenance
    software = {
        "Version": f"haarloss {__version__}, kernel {VARIANT}",
        "Running on": (
            f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
        ),
    }
    digests = {f"SHA-256 of {name}": digest for name, digest in provenance.digests.items()}
    return markup.section(
        "Inputs and options",
        markup.paragraph("The command, without the flags that write its results to files:"),
        markup.paragraph(provenance.command, kind="command"),
        markup.terms({**provenance.options, **software}),
        markup.terms(digests, "digests"),
    )


def _exact(value: float) -> str:
    """To the cent, or to six digits if that is more."""
    in_cents = max(-2, last_place(0.0, value, _MOST_EXACT_DIGITS))
    return rounded(value, min(in_cents, last_place(0.0, value, MOST_DIGITS + 1)))


def _estimate(contents: Contents, value: float, error: float) -> list[str]:
    if not math.isfinite(error):
        return [amount(value, digits=1), "unknown"]
    scale = max(abs(value), contents.scale)
    # A tight tolerance earns more digits, as it does in the terminal.
    digits = max(MOST_DIGITS, math.ceil(-math.log10(contents.figures.tol))) + 2
    place = last_place(error, scale, min(digits, _MOST_EXACT_DIGITS))
    if error <= ROUNDING * scale:
        return [rounded(value, place), "0"]
    return [rounded(value, place), rounded(error, last_place(0.0, error, 2))]

"""One HTML page to pass on: no script, no link, and no file beside it.

The first part is for a committee, and the last for whoever must check the figures.

    contents            what the page is made from
    totals, shares      the sections on the whole book, and on its parts
    audit               the sections on the model, its accuracy and its inputs
    rounding            which digits are shown
    markup, bars        HTML, with style.css
"""

from . import audit, markup, shares, totals
from .contents import Contents, Provenance

__all__ = ["Contents", "Provenance", "report"]


def report(contents: Contents) -> str:
    """The page for one book. Equal contents give equal text."""
    return markup.document(
        f"Credit risk of {contents.title}",
        [
            totals.facts(contents),
            markup.banner(contents.warnings),
            totals.headlines(contents),
            totals.risk(contents),
            totals.tail(contents),
            totals.regulatory(contents),
            totals.concentration(contents),
            totals.scenario(contents),
            *shares.breakdowns(contents),
            shares.contributors(contents),
            audit.model(contents),
            audit.accuracy(contents),
            audit.reading(contents),
            audit.reproduction(contents),
        ],
    )

"""A bar chart of each group's share of the exposure beside its share of the risk.

Lengths are in percent of the page, so the text keeps its size on a phone. The bars are SVG,
because browsers leave backgrounds off paper.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..table import html_text

# In pixels.
_THICKNESS = 11
_TEXT_BASELINE = 9
_TEXT_GAP = 4
# Classes of the style sheet, for the upper and the lower bar.
_KINDS = ("size", "risk")


class Bar(NamedTuple):
    """A share, which may be negative, and the text at its end."""

    share: float
    text: str


def bar_chart(legend: tuple[str, str], groups: Sequence[tuple[str, Bar, Bar]]) -> str:
    """Two bars for each named group, all on one scale."""
    shares = [0.0, *(bar.share for _, *bars in groups for bar in bars)]
    least = min(shares)
    span = (max(shares) - least) or 1.0

    def drawn(bar: Bar, position: int) -> str:
        left = (min(bar.share, 0.0) - least) / span
        length = abs(bar.share) / span
        top = position * _THICKNESS
        return (
            f'<rect class="{_KINDS[position]}" x="{left:.2%}" y="{top}" width="{length:.2%}" '
            f'height="{_THICKNESS}"/><text x="{left + length:.2%}" dx="{_TEXT_GAP}" '
            f'y="{top + _TEXT_BASELINE}">{html_text(bar.text)}</text>'
        )

    keys = "".join(
        f'<span><svg width="{_THICKNESS}" height="{_THICKNESS}">'
        f'<rect class="{kind}" width="100%" height="100%"/></svg> {html_text(name)}</span>'
        for kind, name in zip(_KINDS, legend, strict=True)
    )
    rows = (
        f'<div><span>{html_text(name)}</span><svg height="{2 * _THICKNESS}">'
        f"{drawn(size, 0)}{drawn(risk, 1)}</svg></div>"
        for name, size, risk in groups
    )
    return "\n".join([f'<figure class="bars"><figcaption>{keys}</figcaption>', *rows, "</figure>"])

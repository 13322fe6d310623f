"""Find where a table begins and ends: its header, of one row or two, and the remarks below it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TypeAlias

from . import limits, names
from .cells import looks_numeric
from .notes import Notes
from .table import Header

# How much a row looks like the header: whether it names all that is needed, then how many fields.
Score: TypeAlias = tuple[bool, int]
Likeness: TypeAlias = Callable[[Sequence[str]], Score]

_REMARK = re.compile(
    r"#(?!\d)|\*+ |`{3}|\+?[-=_]{3}|\(?[\d,.]+ (rows?|records?)\b|end of (file|report|data)\b"
    r"|(sources?|notes?|(completion |elapsed )?time|elapsed)\s*:"
    r"|(generated|exported|printed|created)( on| at| by|\s*:)",
    re.IGNORECASE,
)
# A database client's count in any language: "(12 rows affected)", "12 Zeilen ausgewählt."
_COUNT = re.compile(r"\(?(\d[\d,.]*) ([^\W\d])")
_ENGLISH_COUNT = re.compile(r"\(?[\d,.]+ (rows?|records?)\b", re.IGNORECASE)
_RULE = re.compile(r"[-=+: ]*[-=]{3}[-=+: ]*")


def find_header(head: list[list[str]], likeness: Likeness | None) -> tuple[Score, Header | None]:
    """The first row or pair of rows that names all that is needed, or else that names the most."""
    best: tuple[Score, Header | None] = (False, 0), None
    if likeness is None:
        return best
    for index, row in enumerate(head):
        if (score := likeness(row)) > best[0]:
            best = score, Header(index, index, row)
            if score[0]:
                break
    (is_complete, _), single = best
    tops = (single.first, single.first - 1) if single and is_complete else range(len(head))
    for top in tops:
        if not 0 <= top < len(head) - 1 or not all(map(_holds_names, head[top : top + 2])):
            continue
        upper, lower = head[top : top + 2]
        if single and is_complete and top < single.first:
            joined = _completed(upper, lower)
        else:
            joined = _joined(upper, lower)
        adds_names = any(low and (not up or names.recognise(name)) for up, low, name in joined)
        header = Header(top, top + 1, [name for *_, name in joined])
        if adds_names and header.names != lower and (score := likeness(header.names))[0]:
            best = score, header
            break
    score, found = best
    if found and found.last + 1 < len(head) and _RULE.fullmatch("".join(head[found.last + 1])):
        found = found._replace(last=found.last + 1)
    return score, found


def table_end(rows: int, lone_text: Callable[[int], str]) -> int:
    """How many of the `rows` below a header stand above the closing remarks.

    `lone_text` gives the text of a row with one filled cell, and "" for any other. A loan that
    was cut short is such a row too, so a remark must look like one, or follow the count of rows.
    """
    end, remarks_only = rows, True
    for row in range(rows - 1, max(rows - limits.HEAD_ROWS, 0) - 1, -1):
        text = lone_text(row)
        if not text:
            break
        remarks_only &= _REMARK.match(text) is not None
        if remarks_only or _stated_count(text) == row or _ENGLISH_COUNT.match(text):
            end, remarks_only = row, True
    return end


def note_remarks(place: str, remarks: Sequence[str], rows: int, notes: Notes) -> None:
    """Account for the remarks from `place` on. A count above that of the rows shows a loss."""
    notes.add(f"{place} and below left out: remarks under the table")
    for text in filter(_ENGLISH_COUNT.match, remarks):
        if (stated := _stated_count(text)) and stated > rows:
            notes.warn(f"a remark below the table counts {stated:,} rows, but it has {rows:,}")


def _stated_count(text: str) -> int | None:
    found = _COUNT.match(text)
    return int(re.sub(r"\D", "", found[1])[:18]) if found else None


def _holds_names(row: list[str]) -> bool:
    """Unlike a title, which has one cell, and a loan, which has numbers."""
    return sum(map(bool, row)) > 1 and not any(map(looks_numeric, row))


def _tiers(upper: list[str], lower: list[str]) -> list[tuple[str, str, str]]:
    """Each column's two cells, and its full name. A merged cell reaches over to the next one."""
    tiers, group = [], ""
    for up, low in zip_longest(upper, lower, fillvalue=""):
        group = up or (group if low else "")
        tiers.append((up, low, f"{group} {low}".strip()))
        group = group if low else ""
    return tiers


def _completed(upper: list[str], lower: list[str]) -> list[tuple[str, str, str]]:
    """The lower row is a header by itself, and takes from above only the names that it lacks."""
    counts = Counter(lower)
    return [
        (up, low, low if low and counts[low] == 1 else full)
        for up, low, full in _tiers(upper, lower)
    ]


def _joined(upper: list[str], lower: list[str]) -> list[tuple[str, str, str]]:
    """Full names, such as "Loss given" over "default", unless the lower cell says it all."""
    counts = Counter(lower)

    def says_all(low: str, full: str) -> bool:
        return counts[low] == 1 and bool(names.recognise(low)) and not names.recognise(full)

    return [
        (up, low, low if says_all(low, full) else full) for up, low, full in _tiers(upper, lower)
    ]

"""Amounts and percentages that end at the last digit which their error supports.

A digit is supported if the error is at most one unit in its place.
"""

import math
from dataclasses import dataclass
from typing import Self

# More digits than these tell a reader nothing, however exact the figure.
MOST_DIGITS = 5
# The part of itself by which a sum of doubles may be off.
ROUNDING = 1e-12
_PERCENT_DECIMALS = 2
_UNITS = ("", "thousand", "million", "billion", "trillion")
# With more zeros than these before or after its digits, a number gets an exponent.
_MOST_ZEROS = 12
# An error that rounding has put just above a power of ten costs no digit.
_SLACK = 1e-9


def last_place(error: float, scale: float, digits: int = MOST_DIGITS) -> int:
    """The power of ten of the last digit to show, among figures as large as `scale`."""
    place = math.floor(math.log10(abs(scale))) - digits + 1 if scale else 0
    return max(place, _place_of(error)) if error else place


def rounded(value: float, place: int) -> str:
    """`value` to the nearest multiple of 10^place. What rounds to zero has no sign."""
    value = round(float(value), -place) or 0.0
    if abs(place) <= _MOST_ZEROS:
        return f"{value:,.{max(0, -place)}f}"
    if value == 0:
        return "0"
    return f"{value:.{max(0, math.floor(math.log10(abs(value))) - place)}e}"


def percent(
    part: float, whole: float, error: float = 0.0, decimals: int = _PERCENT_DECIMALS
) -> str:
    """`part`, which has this `error`, in percent of `whole`."""
    if whole == 0 or not math.isfinite(error):
        return "-"
    place = max(-decimals, _place_of(100 * error / abs(whole))) if error else -decimals
    return f"{rounded(100 * part / whole, place)}%"


@dataclass(frozen=True)
class Money:
    """The unit of all amounts on a page: 1000^`power` of the file's unit.

    That in turn is 1000^`own_power` of `currency`.
    """

    power: int
    currency: str | None
    own_power: int = 0

    @classmethod
    def fitting(cls, scale: float, currency: str | None, magnitude: float = 1.0) -> Self:
        """Whole units while all digits of `scale` are shown; then thousands, millions and so on."""
        power = math.floor(math.log10(scale) / 3) if scale >= 10**MOST_DIGITS else 0
        own_power = round(math.log10(magnitude) / 3)
        return cls(min(power, len(_UNITS) - 1 - own_power), currency, own_power)

    @property
    def unit(self) -> float:
        return 1000.0**self.power

    @property
    def name(self) -> str:
        """Such as "EUR million". It is empty for plain amounts in no known currency."""
        return " ".join(filter(None, [self.currency, _UNITS[self.power + self.own_power]]))

    @property
    def in_words(self) -> str:
        """What amounts are in, to end a sentence with."""
        if self.currency or self.own_power:
            return self.name if self.currency else f"{self.name}s"
        return f"{_UNITS[self.power]}s of the file's unit" if self.power else "the file's unit"

    def text(self, value: float, error: float, scale: float) -> str:
        """`value` in this unit. Figures with the same `error` and `scale` line up."""
        if not math.isfinite(error):
            return "unknown"
        error = max(error, ROUNDING * abs(value))
        return rounded(value / self.unit, last_place(error / self.unit, scale / self.unit))


def _place_of(error: float) -> int:
    return math.ceil(math.log10(error) - _SLACK)

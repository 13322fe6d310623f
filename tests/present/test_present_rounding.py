"""The report shows no digit that an error does not support."""

import numpy as np
import pytest

from haarloss._present.formats import amount
from haarloss._present.report.rounding import Money, percent


@pytest.mark.parametrize(
    ("value", "error", "scale", "shown"),
    [
        (104_672_564, 1_700, 127e6, "104.67"),
        (104_672_564, 10_000, 127e6, "104.67"),
        (104_672_564, 10_001, 127e6, "104.7"),
        (104_672_564, 3e6, 127e6, "100"),
        (2_422_545_483, 0, 127e6, "2,422.55"),
        (-3e-9, 0, 127e6, "0.00"),
        (12_345.678, 0, 20_000, "12,346"),
        (123_456.78, 0, 200_000, "123.46"),
        (0.0123456, 2e-5, 0.02, "0.0123"),
        (1.23456e-20, 2e-23, 2e-20, "1.23e-20"),
        (1.23456e40, 0, 2e40, "1.2346e+28"),
        (0, 0, 0, "0"),
        (5, np.inf, 5, "unknown"),
    ],
)
def test_amounts(value, error, scale, shown):
    assert Money.fitting(scale, None).text(value, error, scale) == shown


def test_the_last_digit_is_never_finer_than_the_error_nor_needlessly_coarse():
    rng = np.random.default_rng(0)
    for value, relative in 10 ** rng.uniform([-3, -4], [13, -1], (500, 2)):
        money, error = Money.fitting(value, None), relative * value
        text = money.text(value, error, value).replace(",", "")
        decimals = len(text.partition(".")[2])
        zeros = 0 if decimals else len(text) - len(text.rstrip("0"))
        assert 10.0 ** (zeros - decimals) * money.unit >= error
        assert abs(float(text) * money.unit - value) <= 5 * error


def test_percentages_and_units():
    assert [percent(1, 3, error) for error in (0, 1e-3, 0.02)] == ["33.33%", "33.3%", "33%"]
    assert [percent(-1e-17, 1), percent(1, 0)] == ["0.00%", "-"]
    names = [Money.fitting(scale, "CHF").name for scale in (5e4, 5e5, 5e6, 5e9)]
    assert names == ["CHF", "CHF thousand", "CHF million", "CHF billion"]


def test_noise_is_no_money_in_the_terminal_either():
    assert amount(-1.4e-14, 100.0) == "0"

"""Bad input is refused with its field, row and value."""

import numpy as np
import pandas
import pytest

import haarloss as hl

GOOD = {"exposure": [1.0, 2.0, 3.0], "pd": 0.01, "rho": 0.2}


def refusal(**changes):
    with pytest.raises(hl.PortfolioError) as caught:
        hl.Portfolio(**GOOD | changes)
    return str(caught.value)


def test_the_error_is_a_value_error():
    assert issubclass(hl.PortfolioError, ValueError)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -0.25, None, "0.1", 1j])
@pytest.mark.parametrize("field", ["exposure", "pd", "lgd", "lgd_std", "rho", "loading"])
def test_a_value_that_no_field_takes(field, value):
    message = refusal(**{"rho": None if field == "loading" else 0.2, field: [0.0, 0.0, value]})
    assert message.startswith(f"{field} must")
    assert f"row 2 has {value!r}" in message


@pytest.mark.parametrize(("field", "value"), [("pd", 1.5), ("lgd", 45.0), ("rho", 1.0)])
def test_a_value_above_its_range(field, value):
    message = refusal(**{field: [0.1, value, 0.1]})
    assert message.startswith(f"{field} must be in [0, 1")
    assert f"row 1 has {value}" in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pd": 2}, ["pd", "every row has 2"]),
        ({"pd": [0.1, 2.0, 0.1], "rho": "basel"}, ["pd", "row 1 has 2.0"]),
        ({"rho": None, "loading": 1}, ["loading", "[0, 1)"]),
        ({"loading": 0.3}, ["exactly one", "rho", "loading"]),
        ({"rho": "retail"}, ["rho", "basel", "'retail'"]),
        ({"pd": [0.1, 0.1]}, ["exposure has 3", "pd has 2"]),
        ({"pd": [0.1]}, ["exposure has 3", "pd has 1"]),
        ({"ids": ["a"]}, ["exposure has 3", "ids has 1"]),
        ({"exposure": []}, ["empty"]),
        ({"exposure": [[1, 2], [3, 4]]}, ["exposure", "(2, 2)"]),
        ({"exposure": [[1, 2], [3]]}, ["exposure", "regular"]),
        ({"exposure": [1e308, 1e308]}, ["exposure", "finite total"]),
        ({"exposure": [1, 10**400]}, ["exposure"]),
        ({"exposure": np.ma.array([1, 2], mask=[0, 1])}, ["exposure", "row 1", "masked"]),
        ({"exposure": pandas.Series([1, None], dtype="Int64")}, ["exposure", "row 1"]),
        ({"exposure": -np.ones(100)}, ["row 0", "row 4", "95 more"]),
        ({"lgd": 0.5, "lgd_std": [0.1, 0.5, 0]}, ["lgd_std", "beta", "row 1 has 0.5"]),
        ({"lgd_std": 0.1}, ["lgd_std", "beta", "lgd 1.0"]),
        ({"lgd": 0, "lgd_std": 0.1}, ["lgd_std", "beta", "lgd 0.0"]),
        ({"sector": ["a", None, "b"]}, ["sector", "row 1"]),
        ({"sector": ["a", "b", np.nan]}, ["sector", "row 2"]),
        ({"borrower": [1, np.nan, 2]}, ["borrower", "row 1"]),
        ({"sector": 1, "weights": np.ones((3, 1))}, ["sector", "weights", "not both"]),
        ({"weights": [1, 2, 3]}, ["weights", "rows x factors"]),
        ({"weights": np.ones((2, 3))}, ["exposure has 3", "weights has 2"]),
        ({"weights": np.ones((3, 0))}, ["weights", "column"]),
        ({"weights": [[1, 0], [1, np.nan], [0, 1]]}, ["weights", "row 1", "nan"]),
        ({"weights": [[1, 0], [0, 0], [0, 1]]}, ["weights", "zero", "row 1"]),
    ],
    ids=str,
)
def test_a_malformed_book(changes, words):
    message = refusal(**changes)
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("pd", [0.1, 0.2, 0.3]),
        ("rho", [0.1, 0.2, 0.3]),
        ("sector", ["a", "a", "b"]),
        ("weights", [[1, 0], [1, 0], [1, 1]]),
    ],
)
def test_a_borrowers_rows_must_agree(field, values):
    message = refusal(borrower=["mill", "farm", "mill"], **{field: values})
    assert f"borrower 'mill' must agree on {field}: row 0 has" in message
    assert "row 2 has" in message

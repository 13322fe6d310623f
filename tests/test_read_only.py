"""No array of a result can be written to, however the result was come by."""

import copy
import pickle

import numpy as np
import pytest

import haarloss as hl

BOOK = hl.Portfolio([1, 2, 3], 0.1, rho=0.2, ids=list("abc"))
LEVELS = [0.95, 0.99]
RESULTS = {
    "concentration": lambda loss: loss.concentration(LEVELS),
    "error": lambda loss: loss.error(LEVELS),
    "contributions": lambda loss: loss.contributions(LEVELS),
    "by": lambda loss: loss.contributions(LEVELS).by([1, 1, 2]),
    "batch": lambda loss: hl.run_batch({"book": loss.portfolio}, levels=LEVELS)["book"],
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_results_are_read_only(make):
    result = make(hl.loss_distribution(BOOK))
    stored = [pickle.loads(pickle.dumps(result, protocol)) for protocol in (2, 4, 5)]
    for each in (result, copy.deepcopy(result), *stored):
        arrays = {name: got for name, got in vars(each).items() if isinstance(got, np.ndarray)}
        assert len(arrays) >= 2
        for name, values in arrays.items():
            np.testing.assert_array_equal(values, getattr(result, name))
            with pytest.raises(ValueError, match="read-only"):
                values[0] = values[-1]
            with pytest.raises(ValueError, match="WRITEABLE"):
                values.flags.writeable = True

import numpy as np
from numpy.typing import NDArray

def csv_lines(first_row: int, labels: bytes | None, numbers: NDArray[np.float64]) -> bytes: ...

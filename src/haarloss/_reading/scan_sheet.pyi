import numpy as np
from numpy.typing import NDArray

from .._types import Indices

def mark_cells(
    xml: bytes, styled: NDArray[np.uint8]
) -> tuple[Indices, int, tuple[int, int], bool]: ...
def mark_ods_cells(xml: bytes, start: int, stop: int) -> tuple[Indices, tuple[int, int], bool]: ...
def binary_extent(sheet: bytes) -> tuple[int, int]: ...

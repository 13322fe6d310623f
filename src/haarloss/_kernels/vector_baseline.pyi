from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Indices

_Flags: TypeAlias = NDArray[np.uint8]
_Points: TypeAlias = tuple[float, float, int]

def multiply(
    values: Floats,
    alive: _Flags,
    floor: float,
    points: _Points,
    pd: Floats,
    node: int,
    sizes: Floats,
    rows: Indices,
    counts: Indices | None = None,
    bundled: bool = False,
) -> None: ...
def multiply_tabulated(
    values: Floats, alive: _Flags, floor: float, table: Floats, pd: Floats, node: int, rows: Indices
) -> None: ...
def collect(values: Floats, alive: _Flags, groups: Indices, totals: Floats) -> None: ...
def start(
    values: Floats,
    alive: _Flags,
    floor: float,
    points: _Points,
    weights: Floats,
    series: Floats | None,
    node: int,
    cut: float,
    logarithms: Floats | None,
) -> None: ...
def spread_losses(
    losses: Floats,
    amounts: Floats,
    damping: float,
    period: float,
    tap_table: Floats | None,
    grids: Floats,
) -> None: ...
def interpolate_losses(
    losses: Floats,
    grids: Floats,
    damping: float,
    period: float,
    tap_table: Floats | None,
    values: Floats,
) -> None: ...
def spread_logarithms(
    losses: Floats,
    rows: Indices,
    counts: Indices,
    odds: Floats,
    least: Floats,
    damping: float,
    period: float,
    tap_table: Floats | None,
    grids: Floats,
) -> None: ...
def series_coefficients(
    pd: Floats, sums: Floats, columns: Indices, factors: Floats, series: Floats
) -> None: ...
def fixed_contributions(
    values: Floats,
    alive: _Flags,
    points: _Points,
    probes: Floats,
    pd: Floats,
    node: int,
    sizes: Floats,
    rows: Indices,
    shares: Floats,
) -> None: ...
def tabulated_contributions(
    values: Floats,
    alive: _Flags,
    table: Floats,
    slopes: Floats,
    owners: Indices,
    probes: Floats,
    pd: Floats,
    node: int,
    rows: Indices,
    shares: Floats,
) -> None: ...
def series_moments(
    values: Floats, alive: _Flags, points: _Points, probes: Floats, cut: float, moments: Floats
) -> None: ...
def series_rates(
    pd: Floats, moments: Floats, columns: Indices, factors: Floats, rates: Floats
) -> None: ...
def power_sums(
    sizes: Floats,
    codes: Indices,
    places: Floats | None,
    stride: int,
    starts: Indices | None,
    parts: Floats | None,
    cut: float,
    sums: Floats,
) -> None: ...
def series_contributions(
    sizes: Floats,
    codes: Indices,
    places: Floats | None,
    stride: int,
    starts: Indices | None,
    parts: Floats | None,
    cut: float,
    rates: Floats,
    shares: Floats,
) -> None: ...
def product_capsule() -> object: ...
def hermite_totals(
    threshold: Floats,
    loading: Floats,
    direction: Indices,
    mass: Floats,
    directions: int,
    count: int,
) -> Floats: ...
def hermite_pair(
    threshold: Floats,
    loading: Floats,
    direction: Indices,
    pulls: Floats,
    with_all: Floats,
    with_twin: Floats,
) -> None: ...
def multiply_matrices(left: Floats, right: Floats, out: Floats) -> None: ...

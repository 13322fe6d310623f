from .._types import Floats, Indices

def size_table(means: Floats, squares: Floats, rows: Indices, bulk: Floats) -> Floats: ...
def integrand_frequencies(table: Floats, depths: Floats, top: float, furthest: float) -> Floats: ...
def even_out(places: Floats, steps: Floats, radius: float, growth: float) -> Floats: ...
def line_nodes(
    places: Floats, steps: Floats, begin: float, end: float, shifts: int, most: int
) -> tuple[Floats, Floats, Indices] | None: ...
def smoothing_matrix(
    first: float,
    step: float,
    rows: int,
    places: Floats,
    weights: Floats,
    width: float,
    polynomial: Floats,
) -> Floats: ...
def arrange_obligors(
    losses: Floats, rows: Indices, least_power: int
) -> tuple[Indices, Indices, Indices, Indices, Indices]: ...

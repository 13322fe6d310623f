from .._types import Floats, Indices

def search(
    weights: Floats,
    chances: Floats,
    starts: Indices,
    sizes: Floats,
    threshold: float,
    reach: float,
    steps: int,
    atoms: Floats,
    links: Indices,
) -> int: ...
def credit_members(links: Indices, amounts: Floats, defaults: Floats) -> None: ...

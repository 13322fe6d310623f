"""The likeliest outcomes on the sector route, where they factor as the transform does.

    P(outcome) = E_Z prod_k E_e P(sector k's part of it | a_k . Z + sqrt(d_k) e)

Each sector first lists its own likeliest outcomes. These are the alternatives of a second search.
"""

from dataclasses import dataclass

import numpy as np

from ..._inversion.protocol import Request
from ..._kernels import vector
from ..._kernels.matrices import times
from ..._team import Team
from ..._types import Floats, Indices
from ..book import Book
from ..structure import atoms
from ..structure.atoms import Alternatives, Candidates, Listing, Outcomes
from .sector_tables import SectorTable, SliceLines


@dataclass(frozen=True)
class SectorListing:
    """One sector's outcomes, and their `order`: no default, and then by falling probability."""

    candidates: Candidates
    listing: Listing
    order: Indices

    def credit(self, amounts: Floats, totals: Floats) -> None:
        """As `Outcomes.credit`, for amounts in `order`."""
        unsorted = np.empty(len(amounts))
        unsorted[self.order] = amounts
        self.candidates.credit(self.listing, unsorted, totals)


def sector_outcomes(
    book: Book,
    request: Request,
    room: int,
    slices: list[SliceLines],
    tables: list[list[SectorTable]],
    extras: list[Floats],
    factor_lines: list[tuple[Floats, Floats]],
    taps: int,
    team: Team,
) -> Outcomes | None:
    """At most `room` outcomes; None if none with a default is found. Lists are by slice."""
    if not room or not len(chosen := atoms.choose_obligors(book, request)):
        return None
    directions, counts = book.obligors.direction[chosen], [len(each.nodes) for each in slices]
    searched = min(sum(counts), atoms.SEARCH_NODES)
    sector_room = min(room, atoms.MOST_ENTRIES // (searched * len(np.unique(directions))))

    # For each sector, the chances of its alternatives on the grid of each slice.
    listings: dict[int, SectorListing] = {}
    on_grids: list[list[Floats]] = []
    for k, line in enumerate(slices[0].lines):
        own_tables = [each[k] for each in tables]
        obligors = chosen[directions == line.sector.direction]
        found = _list_sector(book, request, sector_room, obligors, slices, own_tables)
        if found is None:
            none = (extra[each.rows[k], :1] for extra, each in zip(extras, slices, strict=True))
            on_grids.append([np.ascontiguousarray(each) for each in none])
        else:
            listings[k] = found
            on_grids.append(_smoothed(found, slices, own_tables))
    if not listings:
        return None

    def chances_at(index: int, some: slice) -> tuple[Floats, Floats]:
        own, (origins, rates) = slices[index], factor_lines[index]
        common = origins[own.nodes.lines[some]].T + np.outer(rates, own.nodes.places[some])
        weights, chances = own.nodes.weights[some].copy(), []
        for k, by_slice in enumerate(on_grids):
            u = np.ascontiguousarray(common[k])
            read = vector.read_splines(by_slice[index], own.frames[k], taps, u)
            if k in listings:
                chances.append(read)
            else:
                weights *= read[:, 0]
        return weights, np.hstack(chances).T.copy()

    starts = np.cumsum([0] + [len(each.order) for each in listings.values()])
    losses = np.concatenate([each.listing.losses[each.order] for each in listings.values()])
    joint = atoms.likeliest_over(
        counts, chances_at, Alternatives(starts, losses), request, room, team
    )
    if joint is None:
        return None

    def credit(amounts: Floats, totals: Floats) -> None:
        by_alternative = np.split(joint.by_alternative(amounts, len(losses)), starts[1:-1])
        for each, own in zip(listings.values(), by_alternative, strict=True):
            each.credit(own, totals)

    return Outcomes(joint.losses, joint.masses, len(joint.losses), len(chosen), credit)


def _list_sector(
    book: Book,
    request: Request,
    room: int,
    obligors: Indices,
    slices: list[SliceLines],
    tables: list[SectorTable],
) -> SectorListing | None:
    """The likeliest outcomes of one sector alone, over its own nodes in every slice."""
    if not len(obligors):
        return None
    candidates = Candidates(book, obligors)
    coefficients = candidates.coefficients.on_one_factor()
    pd = np.hstack([coefficients.conditional_pd(each.line.values) for each in tables])
    weights = np.concatenate(
        [own.weight * each.line.weights for own, each in zip(slices, tables, strict=True)]
    )
    if candidates.members < book.class_counts[tables[0].line.sector.classes.members].sum() - 0.5:
        log_none = np.concatenate([each.conditional.log_none for each in tables])
        weights *= candidates.others_survive(log_none, pd)
    room = min(room, atoms.MOST_ENTRIES // len(weights), 2 ** min(candidates.members + 1, 30))
    listing = atoms.likeliest(
        weights, candidates.chances(pd), candidates.alternatives, request, room, by_node=True
    )
    if listing is None or len(listing.losses) < 2:
        return None
    order = np.append(0, 1 + np.argsort(-listing.masses[1:], kind="stable"))
    return SectorListing(candidates, listing, order)


def _smoothed(
    found: SectorListing, slices: list[SliceLines], tables: list[SectorTable]
) -> list[Floats]:
    """The chance of each outcome on the grid of each slice, as [row, outcome]."""
    assert found.listing.by_node is not None
    ends = np.cumsum([len(each.line.weights) for each in tables])
    by_slice = np.split(found.listing.by_node[found.order], ends[:-1], axis=1)
    return [
        times(each.matrix, part.T) / own.weight
        for own, each, part in zip(slices, tables, by_slice, strict=True)
    ]

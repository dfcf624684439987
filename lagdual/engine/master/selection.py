"""Keeping the bundle small: Kiwiel's selection (step 5) and aggregation (§4.1)."""

import numpy as np

from lagdual.core.arrays import Flags, Ints
from lagdual.core.cuts import FEASIBILITY
from lagdual.engine.master.bundle import Bundle

# The master's factor is dense, so its order is capped, and so are the stored nonzeros.
_MOST_ACTIVE = 3000
_MOST_ENTRIES = 20_000_000
# An idle cut stays for this many master problems.
_IDLE_LIFE = 40
_TOO_FEW_TO_PACK = 64  # Dropping idle cuts from a smaller bundle saves no time.


def cuts_per_term(bundle: Bundle) -> int:
    """As many cuts as the master can use, unless they would take too much memory."""
    terms = max(bundle.terms, 1)
    typical_length = max(bundle.entries / max(bundle.count, 1), 1.0)
    limit = min(2 * bundle.dimension + 50, int(_MOST_ENTRIES / typical_length / terms))
    if bundle.dimension > _MOST_ACTIVE:
        limit = min(limit, _MOST_ACTIVE // terms)
    return max(limit, 8)


def make_room(bundle: Bundle, arriving: Ints, max_cuts: int | None) -> tuple[Flags | None, bool]:
    """Choose the cuts to keep so that each term has room for its arriving ones.

    Idle cuts go first, the longest idle before the others. If the active ones are still too many,
    the lightest are merged into their aggregate, which leaves the master's solution as it is.
    Returns the cuts to keep (None for all of them) and whether any were merged.
    """
    limit = max_cuts or cuts_per_term(bundle)
    count = bundle.count
    if count + len(arriving) <= limit and count <= _TOO_FEW_TO_PACK:
        return None, False
    # Packing costs a pass over the bundle, so it waits until it frees a good part.
    stale = bundle.last_used[:count] < bundle.clock - _IDLE_LIFE
    stale[: bundle.permanent] = False
    worth_packing = 4 * np.count_nonzero(stale) > count + 4 * bundle.terms + 100
    if count + len(arriving) <= limit and not worth_packing:
        return None, False

    room = np.maximum(limit - _count_by_term(arriving, bundle.terms), 1)
    crowded = (_count_by_term(bundle.term[:count], bundle.terms) > room).nonzero()[0]
    if not len(crowded) and not worth_packing:
        return None, False
    dropped = [stale.nonzero()[0]] if worth_packing else []
    merged = False
    for term in crowded:
        own = (bundle.term[:count] == term).nonzero()[0]
        own = own[np.lexsort((bundle.last_used[own], bundle.weight[own]))]
        active = np.count_nonzero(bundle.weight[own])
        kept = room[term] - room[term] // 8
        if active > room[term]:
            # Merging makes the master start its factor again, so free several places at once.
            kept = room[term] - 1 - room[term] // 4
            bundle.merge(own[len(own) - active : len(own) - kept])
            merged = True
        elif active > kept:
            kept = active
        dropped.append(own[: len(own) - kept])
    keep = np.ones(bundle.count, bool)
    keep[np.concatenate(dropped)] = False
    return keep | (bundle.weight[: bundle.count] > 0), merged


def _count_by_term(term: Ints, terms: int) -> Ints:
    return np.bincount(term[term != FEASIBILITY], minlength=terms)

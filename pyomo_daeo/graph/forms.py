"""Sharing what is derived from expressions with all others of their *form*, which differ only in their symbols.

A study reads and sets up its model again and again, and a plant has many units of one kind.
"""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

from pyomo_daeo.graph.listing import Listing

# So many forms are remembered, each of at most so many instructions, with those of its derivatives.
KEPT_FORMS, LARGEST_FORM = 64, 50_000


def derived_from(listing: Listing, *context: Hashable, growth: int = 1) -> dict[Any, Any]:
    """A store that all listings of this form share, if their `context` is equal too.

    What goes into it must depend on nothing else, hold no symbol, and never change, so threads may share it too.
    It may be larger than the listing by the factor `growth`.
    """
    function = listing.function
    if growth * len(listing.operations) > LARGEST_FORM or function.has_free():
        return {}
    tables = (each.tobytes() for each in (listing.operations, listing.operands, listing.entries, listing.numbers))
    shapes = (function.sparsity_out(k).serialize() for k in range(function.n_out()))
    return _store((function.nnz_in(0), *tables, *shapes), context)


@lru_cache(maxsize=KEPT_FORMS)
def _store(form: tuple, context: tuple) -> dict[Any, Any]:
    return {}

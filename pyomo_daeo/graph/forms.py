"""Sharing what is derived from expressions with all others of their *form*, which differ only in their symbols.

A study reads and sets up its model again and again, and a plant has many units of one kind.
"""

import threading
from collections.abc import Hashable
from typing import Any

from pyomo_daeo.graph.listing import Listing

# The forms that were used last are kept, up to so many instructions in all, which take some 50 MB with their
# derivatives. Each counts for at least LEAST_SIZE.
CAPACITY, LEAST_SIZE = 500_000, 1000

_stores: dict[Hashable, tuple[int, dict[Any, Any]]] = {}
_LOCK = threading.Lock()


def derived_from(listing: Listing, *context: Hashable, growth: int) -> dict[Any, Any]:
    """A store that all listings of this form share, if their `context` is equal too.

    What goes into it must depend on nothing else, hold no symbol, and never change, so threads may share it too.
    It is reckoned to be `growth` times as large as the listing.
    """
    function, size = listing.function, max(growth * len(listing.operations), LEAST_SIZE)
    if size > CAPACITY or function.has_free():
        return {}
    tables = (each.tobytes() for each in (listing.operations, listing.operands, listing.entries, listing.numbers))
    shapes = (function.sparsity_out(k).serialize() for k in range(function.n_out()))
    key = (function.nnz_in(0), *tables, *shapes), context
    with _LOCK:
        kept = _stores.pop(key, None)
        while kept is None and size + sum(other for other, _ in _stores.values()) > CAPACITY:
            del _stores[next(iter(_stores))]
        return _stores.setdefault(key, kept or (size, {}))[1]

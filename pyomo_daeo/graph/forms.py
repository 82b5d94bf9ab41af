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


def form_of(listing: Listing) -> tuple:
    """All that a listing computes from its symbols, as a key. It must use no others."""
    function = listing.function
    assert not function.has_free()
    tables = (each.tobytes() for each in (listing.operations, listing.operands, listing.entries, listing.numbers))
    return function.nnz_in(0), *tables, *(function.sparsity_out(k).serialize() for k in range(function.n_out()))


def derived_from(listing: Listing, *context: Hashable, growth: int) -> dict[Any, Any]:
    """A store that all listings of this form share, if their `context` is equal too.

    What goes into it must depend on nothing else, hold no symbol, and never change, so threads may share it too.
    It is reckoned to be `growth` times as large as the listing.
    """
    size = max(growth * len(listing.operations), LEAST_SIZE)
    if size > CAPACITY or listing.function.has_free():
        return {}
    key = form_of(listing), context
    with _LOCK:
        kept = _stores.pop(key, None)
        while kept is None and size + sum(other for other, _ in _stores.values()) > CAPACITY:
            del _stores[next(iter(_stores))]
        return _stores.setdefault(key, kept or (size, {}))[1]

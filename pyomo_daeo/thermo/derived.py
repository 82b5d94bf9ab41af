"""What is derived from a mixture's definition. Equal mixtures share it, so a model may be built anew for each run."""

import io
import pickle
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_daeo.thermo.definition import Definition
from pyomo_daeo.thermo.flash.phase_system import PhaseSystem
from pyomo_daeo.thermo.reacting.system import ReactingSystem

# So many definitions outlive their mixtures, and each keeps the functions of so many sets of components.
MAX_DEFINITIONS, MAX_SYSTEMS = 8, 64
# The packages whose objects are known to pickle as all that they depend on.
_PLAIN = {"builtins", "casadi", "copyreg", "fractions", "numpy", "pyomo_daeo"}


class Derived:
    """The functions of a `definition`, each built when first needed. One thread may use them at a time."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._systems: dict[bytes, PhaseSystem] = {}
        self._reacting: dict[bytes, ReactingSystem] = {}  # by the species that are fed

    def system(self, present: np.ndarray) -> PhaseSystem:
        """Return those for the components flagged `present`."""
        if (key := present.tobytes()) not in self._systems:
            if len(self._systems) >= MAX_SYSTEMS:
                del self._systems[next(iter(self._systems))]
            indices = np.flatnonzero(present).tolist()
            self._systems[key] = PhaseSystem([kind.restricted(indices) for kind in self.definition.kinds if indices])
        return self._systems[key]

    def reacting_system(self, fed: np.ndarray) -> ReactingSystem:
        """Return those for all that can form from the species flagged `fed`."""
        network = self.definition.network
        assert network is not None
        if (key := fed.tobytes()) not in self._reacting:
            kept = network.basis.formable(fed.astype(int).tolist())
            if len(self._reacting) >= MAX_SYSTEMS:
                self._reacting.clear()
            formable = np.isin(range(len(fed)), kept)  # as a feed, these can form just themselves
            if formable.tobytes() not in self._reacting:
                fluids = self.system(formable[: len(network.components)])
                self._reacting[formable.tobytes()] = ReactingSystem(network, kept, fluids)
            self._reacting[key] = self._reacting[formable.tobytes()]
        return self._reacting[key]


class _PlainPickler(pickle.Pickler):
    """Refuses a user's classes and functions. They pickle by name, which says nothing of what they compute."""

    def reducer_override(self, value: Any) -> Any:
        owner = value if hasattr(value, "__qualname__") else type(value)
        if str(getattr(owner, "__module__", None)).partition(".")[0] not in _PLAIN:
            raise pickle.PicklingError
        return NotImplemented


def derived_from(definition: Definition) -> Derived:
    """The key is the whole definition. What is shared is built from the key alone, and so cannot go stale."""
    key = io.BytesIO()
    try:
        _PlainPickler(key).dump(definition)
    except pickle.PicklingError:
        return Derived(definition)
    return _shared(key.getvalue())


@lru_cache(maxsize=MAX_DEFINITIONS)
def _shared(key: bytes) -> Derived:
    return Derived(pickle.loads(key))

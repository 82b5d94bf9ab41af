"""The rule that fills each member of an `EquilibriumBlock`."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numvalue import NumericValue, native_numeric_types

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import PHASES
from pyomo_daeo.modeling.units import factor_to, has_units


class VesselRule:
    """Declares a vessel's results as `Var`s, and its conditions as private `Expression`s."""

    def __init__(self, mixture: Any, amounts: Any, temperature: Any, pressure: Any, extra_rule: Any) -> None:
        if not hasattr(mixture, "components"):
            raise ModelError(f"An EquilibriumBlock's mixture must be a thermo.Mixture, not {mixture!r}.")
        self.mixture = mixture
        self.conditions = [_as_component(given) for given in (amounts, temperature, pressure)]
        self.extra_rule = extra_rule

    def __deepcopy__(self, memo: dict) -> "VesselRule":
        # A clone refers to its own variables, but shares the mixture and whatever that has compiled.
        twin = memo[id(self)] = copy.copy(self)
        twin.conditions = copy.deepcopy(self.conditions, memo)
        return twin

    def __call__(self, b: Any, *index: Any) -> None:
        index = index if b.parent_component().is_indexed() else ()
        names = tuple(getattr(self.mixture, "species", self.mixture.components))
        phases = (*PHASES, *getattr(self.mixture, "solids", ()))
        amounts, temperature, pressure = self.conditions
        amounts = _amounts_by_name(b, index, amounts, names)
        _check_molar(b, amounts)
        b._amounts = pyo.Expression(names, initialize=amounts)
        b._temperature = pyo.Expression(expr=_in_si(b, _member(b, index, temperature, "temperature"), "K"))
        b._pressure = pyo.Expression(expr=_in_si(b, _member(b, index, pressure, "pressure"), "Pa"))
        b.amount = pyo.Var(phases)
        phases = b.amount.index_set()  # Pyomo would build a new Set for each use of the tuple
        b.x = pyo.Var(phases, b._amounts.index_set())
        b.phase_enthalpy = pyo.Var(phases)
        b.phase_volume = pyo.Var(phases)
        b._present, b._gas_margin = pyo.Var(phases), pyo.Var(phases)
        b.n = pyo.Expression(b.x.index_set(), rule=_moles)
        b.enthalpy = pyo.Expression(expr=sum(b.phase_enthalpy.values()))
        b.volume = pyo.Expression(expr=sum(b.phase_volume.values()))
        if self.extra_rule is not None:
            self.extra_rule(b, *index)


def _moles(b: Any, phase: str, name: str) -> Any:
    return b.amount[phase] * b.x[phase, name]


def _as_component(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _as_component(entry) for name, entry in given.items()}
    return pyo.Reference(given) if isinstance(given, IndexedComponent_slice) else given


def _is_indexed(given: Any) -> bool:
    return hasattr(given, "is_indexed") and given.is_indexed()


def _refuse(b: Any, problem: str) -> ModelError:
    return ModelError(f"EquilibriumBlock '{b.parent_component().name}': {problem}.")


def _in_si(b: Any, given: Any, unit: str) -> Any:
    factor = factor_to(given, unit) if has_units(given) else 1.0
    if factor is None:
        raise _refuse(b, f"'{given}' is in {pyo.units.get_units(given)}, which cannot be converted to {unit}")
    return given if factor == 1 else factor * given


def _check_molar(b: Any, amounts: dict) -> None:
    """Converting would leave the block's results in other units than the balances that use them."""
    for given in filter(has_units, amounts.values()):
        if all(factor_to(given, unit) != 1 for unit in ("mol", "mol/s", "mol/min", "mol/hour")):
            raise _refuse(
                b,
                f"'{given}' is in {pyo.units.get_units(given)}, but amounts and the block's results are in mol. "
                "Pass an Expression in mol, as from pyo.units.convert",
            )


def _amounts_by_name(b: Any, index: tuple, amounts: Any, names: tuple) -> dict:
    if _is_indexed(amounts):
        for subset in amounts.index_set().subsets():
            if subset.dimen == 1 and names[0] in subset:
                _check_names(b, list(subset), names)
        return {name: _member(b, index, amounts, "amounts", name) for name in names}
    if isinstance(amounts, (list, tuple, np.ndarray)) and len(amounts) == len(names):
        amounts = dict(zip(names, amounts, strict=True))
    if not isinstance(amounts, Mapping):
        raise _refuse(b, f"amounts must be indexed by the components {list(names)}, or be a dict of them")
    _check_names(b, list(amounts), names)
    return {name: _member(b, index, amounts[name], f"amounts[{name!r}]") for name in names}


def _check_names(b: Any, given: list, names: tuple) -> None:
    if set(given) != set(names):
        raise _refuse(b, f"amounts are given for {given}, but the mixture's components are {list(names)}")


def _member(b: Any, index: tuple, given: Any, role: str, *name: str) -> Any:
    """The part of `given` that belongs to the block's member `index`, and to the component `name`."""
    if not _is_indexed(given):
        if isinstance(given, (NumericValue, np.number)) or type(given) in native_numeric_types:
            return given
        raise _refuse(b, f"{role} must be a number, Param, Var or Expression, not {given!r}")
    # A Reference may have sets of its own; then only the position of the name is open.
    positional = [index[:k] + name + index[k:] for k in range(len(index), -1, -1)]
    for key in (_key_by_sets(b, index, given, name), *positional):
        if key and len(key) == given.dim() and key in given.index_set():
            return given[key if len(key) > 1 else key[0]]
    wanted = "the block's own sets" + (f" and by component name, such as {name[0]!r}" if name else "")
    raise _refuse(b, f"{role} '{given.name}' must be indexed by {wanted}")


def _key_by_sets(b: Any, index: tuple, given: Any, name: tuple) -> tuple:
    """Order the block's indices and the name as the index sets of `given` are ordered."""
    parts: dict[int, list[tuple]] = {}
    for subset in b.parent_component().index_set().subsets() if index else ():
        width = subset.dimen or len(index)
        parts.setdefault(id(subset), []).append(index[:width])
        index = index[width:]
    key: tuple = ()
    for subset in given.index_set().subsets():
        if parts.get(id(subset)):
            key += parts[id(subset)].pop(0)
        else:
            key, name = key + name, ()
    return () if name else key

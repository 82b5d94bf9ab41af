"""Counting a flowsheet's degrees of freedom at one instant, and finding the units that they belong to."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.network import Arc, Port

from pyomo_daeo.flowsheet.unit import SPECIFICATION
from pyomo_daeo.modeling.arcs import with_expanded_arcs
from pyomo_daeo.modeling.blocks import EquilibriumBlockData
from pyomo_daeo.modeling.reading.inventory import Inventory

MODEL = "the model"


class Freedom(int):
    """Unknowns less equations. `missing` and `surplus` name what to look at, by unit; a count of 0 may have both."""

    missing: dict[str, list[str]]
    surplus: dict[str, list[str]]

    def __repr__(self) -> str:
        lines = [f"{int(self)} degree{'s' * (abs(self) != 1)} of freedom."]
        lines += [f"'{unit}' lacks a specification: see {', '.join(names)}." for unit, names in self.missing.items()]
        lines += [f"'{unit}' has one too many: see {', '.join(names)}." for unit, names in self.surplus.items()]
        return "\n".join(lines)

    __str__ = __repr__


def degrees_of_freedom(m: Any) -> Freedom:
    """The count for a model with or without units. States, held variables and blocks' results are known."""
    from pyomo.contrib.incidence_analysis.dulmage_mendelsohn import dulmage_mendelsohn
    from scipy.sparse import coo_matrix

    instant = _Instant(m)
    unknowns = list(dict.fromkeys(name for names in instant.unknowns.values() for name in names))
    column, equations = {name: k for k, name in enumerate(unknowns)}, list(instant.unknowns)
    pairs = [(row, column[name]) for row, names in enumerate(instant.unknowns.values()) for name in names]
    places = [row for row, _ in pairs], [col for _, col in pairs]
    rows, cols = dulmage_mendelsohn(coo_matrix(([1] * len(pairs), places), (len(equations), len(unknowns))))
    freedom = Freedom(len(unknowns) - len(equations))
    freedom.missing = instant.lacking([unknowns[k] for k in cols.unmatched + cols.underconstrained])
    freedom.surplus = instant.clashing([equations[k] for k in rows.unmatched + rows.overconstrained])
    return freedom


class _Instant:
    """The equations at the last time, with the arcs expanded. By equation: the names it `uses`, and its `unknowns`."""

    def __init__(self, m: Any) -> None:
        _whole, twin = with_expanded_arcs(m)
        self.inventory = inventory = Inventory(twin)
        self.families, self.last = inventory.families, inventory.points[-1] if inventory.points else None
        derivatives = (f for f in inventory.of_kind("var") if isinstance(f.component, DerivativeVar) and f.timed)
        self._known = inventory.assigned() | {self._name(f.component.get_state_var()[f.index]) for f in derivatives}
        self.uses: dict[str, list[str]] = {}
        for family in inventory.of_kind("constraint"):
            member = family.active.get(self.last if family.timed else None)
            if family.owner is None and member is not None and member.equality:
                places = {inventory.naming.of(var) for var in self._variables(member.expr)}
                if family.timed or {time for _, time in places} <= {None} or self.last in {t for _, t in places}:
                    self.uses[family.name] = sorted({name for name, _ in places})
        self.unknowns = {name: list(filter(self._is_unknown, used)) for name, used in self.uses.items()}

    def _name(self, member: Any) -> str:
        return self.inventory.naming.of(member)[0]

    def _variables(self, expression: Any) -> list:
        """A vessel's results stand for its conditions, which they follow from."""
        found, queue, seen = [], [expression], set()
        for each in queue:
            for var in identify_variables(each):
                if not isinstance(block := var.parent_block(), EquilibriumBlockData):
                    found.append(var)
                elif id(block) not in seen:
                    seen.add(id(block))
                    queue += [block._temperature, block._pressure, *block._amounts.values()]  # type: ignore[attr-defined]
        return found

    def _is_unknown(self, name: str) -> bool:
        family = self.families[name]
        is_fixed = family.members[self.last if family.timed else None].fixed
        return not (is_fixed or name in self._known or family.owner)

    def _is_specification(self, name: str) -> bool:
        return bool(self.families[name].component.doc == SPECIFICATION)

    def lacking(self, loose: list[str]) -> dict[str, list[str]]:
        """The open specifications among the undetermined variables, and the ports whose flows nothing sets."""
        specifications = [name for name in loose if self._is_specification(name)]
        found, names = self._by_unit(specifications), set(loose)
        arcs = [arc for arc in self.inventory.model.component_data_objects(Arc) if arc.expanded_block is not None]
        joined = {id(port) for arc in arcs for port in arc.ports}
        ports = [port for port in self.inventory.model.component_data_objects(Port) if self._is_loose(port, names)]
        open_ends = [port for port in ports if id(port) not in joined and not self._is_set(port)]
        for port in open_ends or ([] if found else ports):
            found.setdefault(self._unit_of(port), []).append(f"the port {port.name}")
        return found or self._by_unit(loose)

    def _flows(self, port: Any) -> set[str]:
        return {
            name
            for key in ("flow_enth", "heat")
            if key in port.vars
            for name in self.inventory.naming.names(port.vars[key])
        }

    def _is_loose(self, port: Any, loose: set[str]) -> bool:
        return not loose.isdisjoint(self._flows(port))

    def _is_set(self, port: Any) -> bool:
        """Whether the port's own unit gives its flows an equation."""
        return any(
            port.parent_block().component(f"{port.local_name}_{key}_eq") is not None for key in ("flow_enth", "heat")
        )

    def clashing(self, equations: list[str]) -> dict[str, list[str]]:
        """The equations that compete, with the fixed specifications in them. Those outside any unit go with theirs."""
        found: dict[str, list[str]] = defaultdict(list)
        for equation in equations:
            if "_expanded" not in equation:
                used = self.uses[equation]
                fixed = [name for name in used if self._is_specification(name) and not self._is_unknown(name)]
                owner = self._unit_of(self.families[equation].component)
                owners = [owner] if owner != MODEL else list(self._by_unit(fixed or used)) or [MODEL]
                for unit in owners:
                    found[unit] += [name for name in (equation, *fixed) if name not in found[unit]]
        return dict(found)

    def _by_unit(self, names: Iterable[str]) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in names:
            found.setdefault(self._unit_of(self.families[name].component), []).append(name)
        return found

    @staticmethod
    def _unit_of(component: Any) -> str:
        """The name of the nearest block that has `components`, as units and a column's stages do."""
        block = component
        while (block := block.parent_block()).parent_block() is not None:
            if "components" in vars(block):
                return str(block.name)
        return MODEL

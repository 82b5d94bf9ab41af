"""Slips in joining units, told in terms of their ports."""

from typing import Any

from pyomo.network import Arc

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.freedom import degrees_of_freedom
from pyomo_daeo.modeling.arcs import JudgedPort


class MaterialPort(JudgedPort):
    """It takes one `Arc`, to a port of the other direction whose mixture counts enthalpy from the same zero."""

    @staticmethod
    def check(m: Any) -> None:
        taken: dict[int, Any] = {}
        for arc in m.component_data_objects(Arc, active=True):
            ports = [port for port in arc.ports if isinstance(port, MaterialPort)]
            for port in ports:
                if (other := taken.setdefault(id(port), arc)) is not arc:
                    raise ModelError(
                        f"The port {port.name} has two Arcs, '{other.name}' and '{arc.name}'. "
                        "Divide a stream by a Splitter, and join streams by a Mixer or by further inlets."
                    )
            if len(ports) == 2:
                _check_directions(arc, *ports)
                _check_mixtures(arc, *(port.parent_block() for port in ports))

    @staticmethod
    def advice(m: Any) -> str:
        freedom = degrees_of_freedom(m)
        for arc in m.component_data_objects(Arc, active=True):
            if freedom.surplus and all(_defines(port, "flow_enth") for port in arc.ports):
                first, second = (port.parent_block().name for port in arc.ports)
                return (
                    f"Both '{first}' and '{second}' set the flow in '{arc.name}'. Put a vessel between them, or leave "
                    "out a feed's flow_mol or an outlet's law.\n"
                )
        return f"The flowsheet has {freedom}\n" if freedom.missing or freedom.surplus else ""


def _defines(port: Any, member: str) -> bool:
    """Whether the port's own unit gives this member an equation."""
    equation = port.parent_block().component(f"{port.local_name}_{member}_eq")
    return equation is not None and equation.active


def _direction(port: Any) -> str | None:
    found = [kind for kind, member in (("outlets", "pressure"), ("inlets", "back_pressure")) if _defines(port, member)]
    return found[0] if len(found) == 1 else None


def _check_directions(arc: Any, first: Any, second: Any) -> None:
    if (kind := _direction(first)) and kind == _direction(second):
        raise ModelError(f"'{arc.name}' joins two {kind}, {first.name} and {second.name}. Join an outlet to an inlet.")


def _check_mixtures(arc: Any, first: Any, second: Any) -> None:
    """A stream carries its enthalpy as a number, so another zero at its end would act as a heat duty."""
    joined = f"'{arc.name}' joins '{first.name}' and '{second.name}', whose mixtures"
    remedy = "Use one Mixture for both, and its without_reactions() where nothing reacts."
    if set(first.components) != set(second.components):
        raise ModelError(f"{joined} have the species {list(first.components)} and {list(second.components)}. {remedy}")
    one, other = (b.mixture._definition.formation_enthalpies for b in (first, second))
    if unlike := [name for name in one if (one[name] or 0) != (other.get(name) or 0)]:
        raise ModelError(f"{joined} give {unlike} different enthalpies of formation. {remedy}")

"""Expands a model's `Arc`s in a copy, and lets a library of units judge how its ports are joined."""

from typing import Any

import pyomo.environ as pyo
from pyomo.network import Port
from pyomo.network.port import ScalarPort

from pyomo_daeo.errors import ModelError


class JudgedPort(ScalarPort):
    """A kind of port that knows more about a model than its equations tell."""

    @staticmethod
    def check(m: Any) -> None:
        """Raise a `ModelError` if ports of this kind are joined wrongly."""

    @staticmethod
    def advice(m: Any) -> str:
        """What to say first, if the equations do not match the unknowns."""
        return ""


def advice_on(m: Any) -> str:
    return "".join(kind.advice(m) for kind in _kinds_of_port(m))


def with_expanded_arcs(m: Any) -> tuple[Any, Any]:
    """A clone of the whole model, and in it the block `m`, with equations for its active arcs."""
    for kind in _kinds_of_port(m):
        kind.check(m)
    _forget_arcs(m.model(), lambda arc: arc is None)  # Pyomo cannot clone a port whose arc was deleted
    whole = m.model().clone()
    _forget_arcs(whole, lambda arc: arc.model() is not whole)
    twin = whole if m is m.model() else whole.find_component(m)
    try:
        pyo.TransformationFactory("network.expand_arcs").apply_to(twin)
    except ValueError as error:
        raise ModelError(f"The model's Arcs cannot be expanded. {error}") from error
    return whole, twin


def _kinds_of_port(m: Any) -> list[type[JudgedPort]]:
    return list(dict.fromkeys(type(port) for port in m.component_objects(Port) if isinstance(port, JudgedPort)))


def _forget_arcs(model: Any, is_gone: Any) -> None:
    for port in model.component_data_objects(Port):
        for links in (port._arcs, port._sources, port._dests):
            links[:] = [link for link in links if not is_gone(link())]

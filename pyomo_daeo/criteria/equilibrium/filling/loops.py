"""The equations that find a vessel's temperature and pressure, made regular while it is empty.

H == enthalpy and volume == V say nothing about a vessel without contents. They then see its stand-ins, which no flow
does, so that nothing leaves it.
"""

from typing import NamedTuple

import casadi as ca

from pyomo_daeo.criteria.companion import Coupled
from pyomo_daeo.criteria.equilibrium.filling.container import Container, Held, Stock
from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import column, symbol_keys

# The pressure (Pa) of an empty vessel, if its equations leave that open.
ATMOSPHERE = 101325.0


class Loop(NamedTuple):
    """The equations (by row) and criteria that are solved together with a vessel, for the `plain` unknowns.

    The state `heat`, if there is one, is the energy of the contents alone, by the equation `heat_row`.
    """

    rows: list[int]
    criteria: list[Criterion]
    plain: list[Unknown]
    heat: Unknown | None = None
    heat_row: int = -1


def regularise(
    vessels: list[Container], equations: list[Relation], states: list[Unknown], parts: list[Coupled]
) -> dict[Container, Loop]:
    """Put the stand-ins into the `equations`, which still hold the derived symbols. Returns each vessel's loop."""
    part_of = {criterion: Loop(part.rows, part.criteria, part.plain) for part in parts for criterion in part.criteria}
    loops = {vessel: part_of.get(vessel, Loop([], [vessel], [])) for vessel in vessels}
    by_key = {state.symbol.element_hash(): state for state in states}
    for vessel, loop in loops.items():
        stock = vessel.stock
        found = [*(u.symbol for u in loop.plain), stock.phase_amounts, stock.fractions, stock.enthalpies, stock.volumes]
        stock.is_given = not _uses(column([stock.T, stock.P]), column(found))
        if loop.rows:
            loops[vessel] = _with_heat(loop, equations, stock, by_key)
            _insert_stand_ins(loop, equations, stock)
    return loops


def _uses(expression: ca.SX, other: ca.SX) -> bool:
    """Whether two expressions have a symbol in common."""
    return not set(symbol_keys(expression)).isdisjoint(symbol_keys(other))


def _without_contents(residual: ca.SX, stock: Stock) -> ca.SX:
    extensive = column([stock.phase_amounts, stock.enthalpies, stock.volumes])
    return ca.substitute(residual, extensive, ca.SX.zeros(extensive.numel()))


def _with_heat(loop: Loop, equations: list[Relation], stock: Stock, states: dict[int, Unknown]) -> Loop:
    rows = [row for row in loop.rows if _uses(equations[row].residual, stock.enthalpies)]
    if len(rows) != 1:
        return loop
    residual = equations[rows[0]].residual
    others = [stock.T, stock.P, stock.amounts, *(equations[row].residual for row in loop.rows if row != rows[0])]
    found = (set(symbol_keys(residual)) & states.keys()) - set(symbol_keys(column(others)))
    # An energy that includes a wall's does not vanish with the contents.
    if len(found) != 1 or _uses(_without_contents(residual, stock), stock.T):
        return loop
    # Nor does a state with a factor that varies, as a molar enthalpy or the energy of a tank behind a valve has.
    heat = states[found.pop()]
    return loop._replace(heat=heat, heat_row=rows[0]) if ca.jacobian(residual, heat.symbol).is_constant() else loop


def _insert_stand_ins(loop: Loop, equations: list[Relation], stock: Stock) -> None:
    """An equation of another kind that is left without unknowns, such as one for a share of vapour, holds T or P."""
    unknowns, residuals = column([u.symbol for u in loop.plain]), column([equations[k].residual for k in loop.rows])
    holds = []
    if _uses(stock.T, unknowns) and not _uses(residuals, stock.enthalpies):
        holds.append(stock.T - Held.of(stock.held).T)
    if _uses(stock.P, unknowns):
        stock.is_rigid = _uses(residuals, stock.volumes)
        holds += [] if stock.is_rigid else [stock.P - ATMOSPHERE]
    old = column([stock.enthalpies[0], stock.volumes[0]])
    new = old + stock.empty * column([stock.stand_in_enthalpy, stock.stand_in_volume])
    for row in loop.rows:
        name, residual = equations[row].name, equations[row].residual
        if _uses(residual, column([stock.enthalpies, stock.volumes])):
            equations[row] = Relation(name, ca.substitute(residual, old, new))
        elif holds and not _uses(_without_contents(residual, stock), unknowns):
            equations[row] = Relation(name, ca.if_else(stock.empty, holds.pop(0), residual))

"""Finding flows that are drawn from a phase while it is absent, and so take the vessel's overall composition."""

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.companion import Host, Stride
from pyomo_daeo.criteria.equilibrium.filling.container import Container
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column


def _draws(system: Host, vessels: list[Container]) -> Iterator[ca.SX]:
    """By vessel and phase, the flow F in d(amount_i)/dt = -F x_i at an amount of 0, averaged over the components."""
    states = column([state.symbol for state in system.states])
    rates = ca.jtimes(column([vessel.stock.amounts for vessel in vessels]), states, column(system.written_rates))
    slopes = ca.jacobian(rates, column([vessel.stock.fractions for vessel in vessels]))
    row = first = 0
    for stock in (vessel.stock for vessel in vessels):
        size, width = stock.amounts.numel(), stock.fractions.numel()
        own = ca.horzsplit(slopes[row : row + size, first : first + width], size)
        for block, amount in zip(own, stock.phase_amounts.nonzeros(), strict=True):
            yield ca.substitute(-ca.trace(block) / size, amount, ca.SX(0)) if block.nnz() else ca.SX(0)
        row, first = row + size, first + width


def _draws_when_absent(system: Host, vessels: list[Container]) -> ca.SX:
    """In the symbols of a point. Most flows evidently vanish with their phase."""
    left = column(list(_draws(system, vessels)))
    if left.is_zero():
        return left
    present = column([vessel.stock.present for vessel in vessels])
    symbols, values = zip(*(pair for criterion in system.criteria for pair in criterion.derived), strict=True)
    return ca.densify(ca.if_else(present, 0, ca.substitute(left, column(symbols), column(values))))


def drawn_while_absent(system: Host, vessels: list[Container], steps: Sequence[Stride]) -> Iterator[str]:
    """A warning for each phase whose absent `x` has taken more than the tolerance out of its vessel."""
    if not steps or not system.differential or (draws := _draws_when_absent(system, vessels)).is_zero():
        return
    evaluate = Buffered(system.symbols, [draws])
    flows = np.array([evaluate(step.at(step.start[0] + step.length / 2))[0].copy() for step in steps])
    taken = np.cumsum(np.where(flows > 0, flows, 0.0) * [[step.length] for step in steps], axis=0)
    phases = [(number, phase) for number, vessel in enumerate(vessels) for phase in vessel.stock.phases]
    for place in np.flatnonzero(taken[-1]):
        number, phase = phases[place]
        vessel, view = vessels[number], system.views[system.criteria.index(vessels[number])]
        noticed = np.flatnonzero(taken[:, place] > system.settings.rtol * vessel.stock.peak)
        if len(noticed) and not vessel.is_empty((step := steps[noticed[0]]).start[view]):
            yield (
                f"A flow is drawn from the phase '{phase}' of {vessel.name} while that is absent, from "
                f"t = {step.start[0]:g}. It takes the vessel's overall composition. Let it fall to zero with the "
                "phase's amount, or choose the phase by what it is, with .gas, .liquid or .richest_in(component)."
            )

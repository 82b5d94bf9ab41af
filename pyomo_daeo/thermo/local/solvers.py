"""The tape of a mixture's kinds of fluid, and the compiled solvers as Python calls them."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.graph.tape import lower
from pyomo_daeo.thermo.local import downhill, enclosures, equilibrium, ideal, single, substitution
from pyomo_daeo.thermo.local.fluids import GIVEN_ENTHALPY, GIVEN_VOLUME, NOTHING, Fluids, SplitArrays
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

TARGETS = {"": NOTHING, "H": GIVEN_ENTHALPY, "V": GIVEN_VOLUME}


class ArraysByCount(dict[int, SplitArrays]):
    """Scratch arrays by the number of phases, made when first asked for."""

    def __init__(self, size: int) -> None:
        self._size = size

    def __missing__(self, count: int) -> SplitArrays:
        width = self._size + 2
        self[count] = SplitArrays(
            system=np.zeros((count * width + 1, count * width + 2)),
            slopes=np.zeros((count, width, width)),
            potentials=np.zeros((count, width)),
            fractions=np.zeros((count, width)),
            earlier=np.zeros((count, width)),
            vectors=np.zeros((5, max(count, width))),
            holders=np.zeros(width, dtype=np.int64),
        )
        return self[count]


class LocalSolvers:
    """The compiled functions, with the `fluids` and `scratch` that they work on."""

    homogeneous, describe = staticmethod(single.homogeneous), staticmethod(single.describe)
    substitute_trials, substitute = staticmethod(single.substitute_trials), staticmethod(substitution.substitute)
    descend, solve = staticmethod(downhill.descend), staticmethod(equilibrium.solve)
    holds, are_above = staticmethod(enclosures.holds), staticmethod(enclosures.are_above)
    split_in_two = staticmethod(ideal.split_in_two)

    def __init__(self, kinds: Sequence[PhaseKind]) -> None:
        self._kinds, self.scratch = kinds, ArraysByCount(kinds[0].size)
        self.fluids = _lowered(kinds, "")
        self._with_target = {"": (self.fluids, NOTHING)}

    def with_target(self, name: str) -> tuple[Fluids, int]:
        """Return a tape that also has the enthalpy "H" or the volume "V", with their slopes; and that target's code."""
        if name not in self._with_target:
            self._with_target[name] = _lowered(self._kinds, name), TARGETS[name]
        return self._with_target[name]


def _lowered(kinds: Sequence[PhaseKind], target: str) -> Fluids:
    size, count, T, P = kinds[0].size, len(kinds), ca.SX.sym("T"), ca.SX.sym("P")
    inputs = [[ca.SX.sym("phase", size + 1) for _ in range(2)] for _ in kinds]
    by_kind = [
        [*_equations(kind, first, T, P, target), *_descriptions(kind, second, T, P)]
        for kind, (first, second) in zip(kinds, inputs, strict=True)
    ]
    groups = [each for group in zip(*by_kind, strict=True) for each in group]
    tape = lower(ca.vertcat(T, P), ca.vertcat(*(each for pair in inputs for each in pair)), groups, unbounded=True)
    pressure, values, slopes, cubic, description = (
        np.array(tape.outputs[k : k + count]) for k in range(0, len(groups), count)
    )
    firsts = 2 + (size + 1) * np.arange(2 * count, dtype=np.int32).reshape(count, 2)
    return Fluids(
        tape.code,
        tape.sections.reshape(-1, count, 2, 2),
        tape.values[:, 0].copy(),
        tape.values,
        values[:, :, 0].copy(),
        slopes,
        np.hstack([firsts, pressure[:, 1:, 0], cubic[:, :, 0], description[:, :, 0]]),
        np.array([kind.has_packing for kind in kinds]),
        np.array([kind.has_closed_form for kind in kinds]),
    )


def _equations(kind: PhaseKind, phase: ca.SX, T: ca.SX, P: ca.SX, target: str) -> list[ca.SX]:
    """The groups PRESSURE, VALUES and SLOPES. The slopes of ln phi in x are symmetric."""
    size, state = kind.size, (phase[:-1], phase[-1], T, P)
    properties = kind.properties(*state)
    given = kind.enthalpy(*state) if target == "H" else properties.volume if target else 0
    values, unknown = ca.vertcat(properties.log_phi, properties.pressure_residual, given), T if target == "H" else P
    slopes = ca.horzcat(
        ca.jacobian(values, phase), ca.jacobian(values, unknown) * unknown if target else ca.SX(size + 2, 1)
    )
    slopes[:size, :size] = ca.tril2symm(ca.tril(slopes[:size, :size]))
    return [ca.vertcat(values[size], slopes[size, size]), values, slopes]


def _descriptions(kind: PhaseKind, phase: ca.SX, T: ca.SX, P: ca.SX) -> list[ca.SX]:
    """The groups CUBIC and DESCRIPTION. Without heat capacities the enthalpy is 0."""
    state = (phase[:-1], phase[-1], T, P)
    properties = kind.properties(*state)
    enthalpy = kind.ideal_enthalpy(state[0], T) + properties.residual_enthalpy if kind.has_enthalpy else 0
    return [
        ca.vertcat(kind.cubic(state[0], T, P), kind.packing_range(T, P)),
        ca.vertcat(enthalpy, properties.volume, kind.gas_margin(*state[:3]), properties.residual_enthalpy),
    ]

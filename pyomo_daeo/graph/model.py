"""A model as CasADi symbols: what the reader hands to the integrator.

Every symbol and expression is a scalar `SX`. Names are for messages and results.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

PHASES = ("vapor", "liquid1", "liquid2", "liquid3")


@dataclass
class Unknown:
    """A variable. The bounds constrain a decision; for any other variable they guide initialisation."""

    name: str
    symbol: ca.SX
    guess: float | None = None
    lower: float = -math.inf
    upper: float = math.inf


@dataclass
class State:
    """A variable whose time derivative appears in the equations."""

    unknown: Unknown
    derivative: Unknown


@dataclass
class Parameter:
    """A piecewise-constant value: `values[k]` holds from `times[k]` on, and `times[0]` is the start."""

    name: str
    symbol: ca.SX
    times: list[float]
    values: list[float]


@dataclass
class Relation:
    """A named expression that is held at zero or, as an inequality, at or below zero."""

    name: str
    residual: ca.SX


@dataclass
class Switch:
    """A branch of `Expr_if` or `abs`: `symbol` is 1 where `condition` > 0, and 0 where it is < 0.

    While the condition stays at exactly zero, `symbol` is `at_zero`. A condition may use earlier switches.
    """

    name: str
    symbol: ca.SX
    condition: ca.SX
    at_zero: bool


@dataclass
class Argmin:
    """An embedded problem, as a minimisation. It is smooth in its decisions."""

    name: str
    decisions: list[Unknown]
    objective: ca.SX
    equalities: list[Relation] = field(default_factory=list)
    inequalities: list[Relation] = field(default_factory=list)


@dataclass
class Equilibrium:
    """A vessel at its Gibbs minimum. The last four fields hold its symbols, in the order of `PHASES`."""

    name: str
    mixture: Any
    amounts: list[ca.SX]
    temperature: ca.SX
    pressure: ca.SX
    phase_amount: list[ca.SX]
    fractions: list[list[ca.SX]]
    phase_enthalpy: list[ca.SX]
    phase_volume: list[ca.SX]


@dataclass
class Model:
    """An implicit index-1 DAE with embedded problems.

    `equations` hold at every time, one for each state and algebraic variable. `initial_equations` hold at
    the first time, one for each state. `points` is the sorted time set; a steady model has the one point 0.
    `outputs` maps the name of everything that a result can show to its expression.
    """

    time: ca.SX
    points: list[float]
    states: list[State] = field(default_factory=list)
    algebraics: list[Unknown] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    blocks: list[Argmin | Equilibrium] = field(default_factory=list)
    equations: list[Relation] = field(default_factory=list)
    initial_equations: list[Relation] = field(default_factory=list)
    outputs: dict[str, ca.SX] = field(default_factory=dict)


@dataclass
class Sample:
    """The value at `time` of the output `name`, or of a `parameter`."""

    name: str
    time: float
    symbol: ca.SX
    parameter: Parameter | None = None


@dataclass
class Functional:
    """Named expressions of a whole run. `results` is a column in the symbols of the `samples`."""

    names: list[str]
    results: ca.SX
    samples: list[Sample]

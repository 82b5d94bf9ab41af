"""A model as CasADi symbols: what the reader hands to the integrator.

Every symbol and expression is a scalar `SX`. Names are for messages and results.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import casadi as ca

from pyomo_daeo.graph.listed_equations import ListedEquations

PHASES = ("vapor", "liquid1", "liquid2", "liquid3")


@dataclass(slots=True)
class Unknown:
    """A variable. The bounds constrain a decision; for any other variable they say which root is meant.

    A decision may be an integer. An `auxiliary` one stands for a kink or a root's argument, and is none of the user's.
    A state that `is_flag` was read as being 0 or 1 throughout.
    """

    name: str
    symbol: ca.SX
    guess: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False
    auxiliary: bool = False
    is_flag: bool = False


@dataclass(frozen=True, slots=True)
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
    source: ca.SX | None = None  # the symbol of a parameter whose values this one takes later, piece by piece

    def delayed(self, lag: float) -> "Parameter":
        times = [self.times[0], *(time + lag for time in self.times[1:])]
        origin = self.symbol if self.source is None else self.source
        return Parameter(self.name, ca.SX.sym(f"{self.name}@{-lag:g}"), times, self.values, origin)

    def follows(self, other: "Parameter") -> bool:
        """Whether it has the other's values, by being it or by repeating it."""
        return self is other or (self.source is not None and bool(ca.is_equal(self.source, other.symbol)))


@dataclass(frozen=True, slots=True)
class Relation:
    """A named expression that is held at zero or, as an inequality, at or below zero."""

    name: str
    residual: ca.SX
    # A binary decision, and the value of it for which this inequality stands for a strict one.
    strict_for: tuple[ca.SX, int] | None = field(default=None, kw_only=True)
    # Of a constraint that a rewriting has made: a bound on what a unit of violation adds to the user's objective,
    # and the largest size that its tolerance may go by.
    price: float = field(default=0.0, kw_only=True)
    most_size: float = field(default=math.inf, kw_only=True)
    # The decision that it keeps beyond a branch of a kink. The price is the objective's slope along that.
    marker: ca.SX | None = field(default=None, kw_only=True)
    # A symbol and a number, if the residual is known to be their difference.
    setting: tuple[ca.SX, float] | None = field(default=None, kw_only=True)


def with_residuals(relations: list[Relation], new: Iterator[ca.SX]) -> list[Relation]:
    return [
        Relation(r.name, next(new), strict_for=r.strict_for, price=r.price, most_size=r.most_size, marker=r.marker)
        for r in relations
    ]


@dataclass
class Embedded(ABC):
    """A part of the model that determines its `results` from its `expressions`, and becomes a criterion."""

    name: str
    # Whether its equations may also serve to find what it uses, as those of a flash find a temperature.
    invertible: ClassVar[bool] = True
    # Whether what it uses must stay unknowns, even where an equation gives them explicitly.
    keeps_inputs: ClassVar[bool] = False
    # Whether its expressions state a problem, which must stay as it is written.
    is_verbatim: ClassVar[bool] = False
    # Whether it changes the states or ends the run.
    acts: ClassVar[bool] = False

    @abstractmethod
    def expressions(self) -> list[ca.SX]: ...

    @abstractmethod
    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        """A copy that takes its expressions from `new`, in the same order."""

    @abstractmethod
    def results(self) -> list[ca.SX]: ...

    def result_names(self) -> list[str]:
        return [self.name] * len(self.results())

    def conditions(self) -> list[ca.SX]:
        """Those of its expressions that are commonly found together with it, from equations on its results."""
        return []

    def assigned(self) -> list[ca.SX]:
        """The states that it may set."""
        return []


@dataclass
class Switch(Embedded):
    """A branch of `Expr_if` or `abs`: `symbol` is 1 where `condition` > 0, and 0 where it is < 0.

    While the condition stays at exactly zero, `symbol` is `at_zero`. A condition may use earlier switches.
    """

    symbol: ca.SX
    condition: ca.SX
    at_zero: bool
    # Whether it is none of the user's, so that its own flips are no events.
    is_hidden: bool = False
    invertible = False

    def expressions(self) -> list[ca.SX]:
        return [self.condition]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        return replace(self, condition=next(new))

    def results(self) -> list[ca.SX]:
        return [self.symbol]


@dataclass
class Choice:
    """An `Expr_if`, `abs`, `max` or `min`: `value` is `then` where `selector` is 1, and `otherwise` where it is 0."""

    name: str
    selector: ca.SX
    then: ca.SX
    otherwise: ca.SX
    value: ca.SX


@dataclass
class Argmin(Embedded):
    """An embedded problem, as a minimisation. It is smooth in its decisions.

    Each of the `tie_breakers` is minimised in turn, among the minimisers of the objectives before it.
    Nothing else in the model reads the decisions whose keys are `unused`, though its results show them.
    """

    decisions: list[Unknown]
    objective: ca.SX
    equalities: list[Relation] = field(default_factory=list)
    inequalities: list[Relation] = field(default_factory=list)
    tie_breakers: list[ca.SX] = field(default_factory=list)
    unused: frozenset[int] = frozenset()
    is_verbatim = True

    def expressions(self) -> list[ca.SX]:
        residuals = (relation.residual for relation in self.equalities + self.inequalities)
        return [self.objective, *residuals, *self.tie_breakers]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        return replace(
            self,
            objective=next(new),
            equalities=with_residuals(self.equalities, new),
            inequalities=with_residuals(self.inequalities, new),
            tie_breakers=[next(new) for _ in self.tie_breakers],
        )

    def results(self) -> list[ca.SX]:
        return [decision.symbol for decision in self.decisions]

    def result_names(self) -> list[str]:
        return [decision.name for decision in self.decisions]


@dataclass
class Equilibrium(Embedded):
    """A vessel at its Gibbs minimum. Its results' symbols are in the order of `phases`: `PHASES`, then solids.

    `roles` serve the selectors: whether each phase is present, and for each a margin that is positive for the gas.
    """

    mixture: Any
    phases: tuple[str, ...]
    amounts: list[ca.SX]
    temperature: ca.SX
    pressure: ca.SX
    phase_amount: list[ca.SX]
    fractions: list[list[ca.SX]]
    phase_enthalpy: list[ca.SX]
    phase_volume: list[ca.SX]
    roles: list[ca.SX]

    def expressions(self) -> list[ca.SX]:
        return [*self.conditions(), *self.amounts]

    def conditions(self) -> list[ca.SX]:
        return [self.temperature, self.pressure]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        return replace(self, temperature=next(new), pressure=next(new), amounts=[next(new) for _ in self.amounts])

    def results(self) -> list[ca.SX]:
        fractions = [symbol for row in self.fractions for symbol in row]
        return [*self.phase_amount, *fractions, *self.phase_enthalpy, *self.phase_volume, *self.roles]


@dataclass(frozen=True, slots=True)
class Check(Relation):
    """Its residual is "required" or merely "expected" to be 0 at the start, or it is "continuous" across events."""

    kind: str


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
    blocks: list[Embedded] = field(default_factory=list)
    equations: list[Relation] = field(default_factory=list)
    initial_equations: list[Relation] = field(default_factory=list)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # by output, what a run should stay within
    checks: list[Check] = field(default_factory=list)
    outputs: dict[str, ca.SX] = field(default_factory=dict)
    unset: list[str] = field(default_factory=list)  # the states that lack an initial equation
    integrals: list[str] = field(default_factory=list)  # the states that are integrals over the run
    _listed: tuple[list, ListedEquations] | None = field(default=None, repr=False)

    def listed_equations(self) -> ListedEquations:
        """They are listed again only if one of them, or a symbol, is no longer the same."""
        others = [unknown.symbol for unknown in self.algebraics] + [parameter.symbol for parameter in self.parameters]
        parts = [self.time, *self.states, *others, *self.equations]
        if not (self._listed and len(parts) == len(self._listed[0]) and all(map(operator.is_, parts, self._listed[0]))):
            states, rates = [s.unknown.symbol for s in self.states], [s.derivative.symbol for s in self.states]
            self._listed = (
                parts,
                ListedEquations(self.time, states, rates, others, [e.residual for e in self.equations]),
            )
        return self._listed[1]


@dataclass
class Sample:
    """The value at `time` of the output `name`, or of a `parameter`."""

    name: str
    time: float
    symbol: ca.SX
    parameter: Parameter | None = None


@dataclass
class PathLimit:
    """The output `low` stays at or below the output `high` during the `spans` of time."""

    name: str
    low: str
    high: str
    spans: list[tuple[float, float]]


@dataclass
class Functional:
    """Named expressions of a whole run. `results` is a column in the symbols of the `samples`."""

    names: list[str]
    results: ca.SX
    samples: list[Sample]

"""Simulate Pyomo models whose embedded problems stay at their global minimum."""

from pyomo_daeo.errors import DaeoError, DaeoWarning, ModelError, SimulationError
from pyomo_daeo.modeling.blocks import ArgminBlock, EquilibriumBlock
from pyomo_daeo.modeling.when import When
from pyomo_daeo.results.result import Result
from pyomo_daeo.studies import solver_plugin as _plugin  # noqa: F401 (registers SolverFactory("daeo"))
from pyomo_daeo.studies.find_minima import find_minima
from pyomo_daeo.studies.gradient import gradient
from pyomo_daeo.studies.optimize import optimize
from pyomo_daeo.studies.simulate import simulate
from pyomo_daeo.studies.steady_state import steady_state
from pyomo_daeo.studies.sweep import sweep

__all__ = [
    "ArgminBlock",
    "DaeoError",
    "DaeoWarning",
    "EquilibriumBlock",
    "ModelError",
    "Result",
    "SimulationError",
    "When",
    "find_minima",
    "gradient",
    "optimize",
    "simulate",
    "steady_state",
    "sweep",
]

"""Simulate Pyomo models whose embedded problems stay at their global minimum."""

from pyomo_daeo.errors import DaeoError, DaeoWarning, ModelError, SimulationError
from pyomo_daeo.modeling import solver as _solver  # noqa: F401 (registers SolverFactory("daeo"))
from pyomo_daeo.modeling.adjoint import gradient
from pyomo_daeo.modeling.blocks import ArgminBlock, EquilibriumBlock
from pyomo_daeo.modeling.minima import find_minima
from pyomo_daeo.modeling.optimization import optimize
from pyomo_daeo.modeling.result import Result
from pyomo_daeo.modeling.simulation import simulate
from pyomo_daeo.modeling.study import sweep

__all__ = [
    "ArgminBlock",
    "DaeoError",
    "DaeoWarning",
    "EquilibriumBlock",
    "ModelError",
    "Result",
    "SimulationError",
    "find_minima",
    "gradient",
    "optimize",
    "simulate",
    "sweep",
]

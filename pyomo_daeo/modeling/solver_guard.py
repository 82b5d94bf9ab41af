"""Markers that stop an ordinary solver, which would treat a block's variables as free and report an optimum.

Most interfaces refuse an active component of a type they do not know. The rest must still look at special
ordered sets, so a second marker poses as one.
"""

from typing import Any, NoReturn

from pyomo.core.base.component import ActiveComponent
from pyomo.environ import SOSConstraint
from pyomo.util import check_units

from pyomo_daeo.errors import ModelError

_ADVICE = (
    "an ordinary solver would treat the variables of an ArgminBlock, EquilibriumBlock or When as free. "
    'Use pyomo_daeo.simulate or SolverFactory("daeo"), or deactivate the block'
)


class _Advising(type(ActiveComponent)):  # type: ignore[misc]
    def __repr__(cls) -> str:
        # Writers print the type that they do not know.
        return f"<{_ADVICE}>"


class Marker(ActiveComponent):
    """An active component with no content."""

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _pprint(self) -> tuple:
        return [("Active", self.active)], (), (), None


class NeedsTheDaeoSolver(Marker, metaclass=_Advising):
    def __init__(self) -> None:
        super().__init__(ctype=NeedsTheDaeoSolver)


class _PosingAsSos(Marker):
    def __init__(self) -> None:
        super().__init__(ctype=SOSConstraint)

    def _refuse(self) -> NoReturn:
        raise ModelError(f"The model holds '{self.parent_block().name}': {_ADVICE}.")

    level = variables = property(_refuse)
    get_items = get_variables = num_variables = _refuse


# assert_units_consistent refuses the types that it has no entry for.
for _ctype in (NeedsTheDaeoSolver, SOSConstraint):
    getattr(check_units, "_component_data_handlers", {}).setdefault(_ctype, None)


def guard(block: Any) -> None:
    """Make ordinary solvers refuse any model in which `block` is active."""
    if block.component("_needs_daeo") is None:
        block.add_component("_needs_daeo", NeedsTheDaeoSolver())
        block.add_component("_needs_daeo_sos", _PosingAsSos())

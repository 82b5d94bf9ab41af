"""The Pyomo components that declare embedded problems."""

from typing import Any

from pyomo.core.base.block import Block, BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_set

from pyomo_daeo.modeling import selectors
from pyomo_daeo.modeling.equilibrium_rule import VesselRule
from pyomo_daeo.modeling.solver_guard import guard


class EmbeddedBlock(Block):
    """Keeps the ctype `Block`, because discretisation refuses any other."""

    _scalar_class: type
    _indexed_class: type

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if not issubclass(cls, (ScalarBlock, IndexedBlock)):
            scalar = not args or (len(args) == 1 and args[0] is UnindexedComponent_set)
            cls = cls._scalar_class if scalar else cls._indexed_class
        return super().__new__(cls)

    def _getitem_when_not_present(self, index: Any) -> Any:
        member = super()._getitem_when_not_present(index)
        guard(member)
        return member


class ArgminBlockData(BlockData):
    """One embedded optimisation problem."""


@ModelComponentFactory.register("An optimisation problem that stays at its global optimum.")
class ArgminBlock(EmbeddedBlock):
    """An optimisation problem whose decisions stay at its global optimum. It is declared like a `Block`.

    The unfixed `Var`s declared inside are the decisions. The one `Objective`, of either sense, and the
    `Constraint`s define the problem. Anything declared outside is a parameter of it.
    """

    _ComponentDataClass = ArgminBlockData


class ScalarArgminBlock(ScalarBlock, ArgminBlockData, ArgminBlock):
    pass


class IndexedArgminBlock(IndexedBlock, ArgminBlock):
    pass


class EquilibriumBlockData(BlockData):
    """One vessel at phase equilibrium."""

    gas, liquid = selectors.Selector(selectors.gas), selectors.Selector(selectors.liquid)
    richest_in = selectors.richest_in


@ModelComponentFactory.register("A vessel whose contents stay at their global Gibbs minimum.")
class EquilibriumBlock(EmbeddedBlock):
    """A vessel whose contents stay at their global Gibbs minimum, in SI units.

    `amounts` [mol] is indexed by component name and by the block's own indices, or is a dict by name.
    `temperature` [K] and `pressure` [Pa] are each a number, `Param`, `Var` or `Expression`.

    Each member offers `amount[phase]`, `n[phase, component]`, `x[phase, component]`, `enthalpy`, `volume`,
    `phase_enthalpy[phase]` and `phase_volume[phase]`, for the phases "vapor" and "liquid1" to "liquid3", and for
    the mixture's solids. If the mixture reacts, `amounts` are as fed, and `n` holds the true ones.
    `gas`, `liquid` and `richest_in(component)` choose phases by what they are.
    """

    _ComponentDataClass = EquilibriumBlockData

    def __init__(
        self, *indices: Any, mixture: Any, amounts: Any, temperature: Any, pressure: Any, **kwargs: Any
    ) -> None:
        vessel = VesselRule(mixture, amounts, temperature, pressure, kwargs.pop("rule", None))
        base = ScalarBlock if isinstance(self, ScalarBlock) else IndexedBlock
        base.__init__(self, *indices, rule=vessel, **kwargs)
        self._vessel = vessel


class ScalarEquilibriumBlock(ScalarBlock, EquilibriumBlockData, EquilibriumBlock):
    __init__ = EquilibriumBlock.__init__


class IndexedEquilibriumBlock(IndexedBlock, EquilibriumBlock):
    __init__ = EquilibriumBlock.__init__


ArgminBlock._scalar_class, ArgminBlock._indexed_class = ScalarArgminBlock, IndexedArgminBlock
EquilibriumBlock._scalar_class = ScalarEquilibriumBlock
EquilibriumBlock._indexed_class = IndexedEquilibriumBlock

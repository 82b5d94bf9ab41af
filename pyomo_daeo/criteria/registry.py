"""Which criteria follow each kind of embedded problem. A new kind registers itself with `criteria_of`."""

from functools import singledispatch

from pyomo_daeo.criteria.argmin.criterion import argmin_criteria
from pyomo_daeo.criteria.high_index.state_choice import StateChoiceCriterion
from pyomo_daeo.criteria.linear_program.program import linear_program_of
from pyomo_daeo.criteria.protocol import Criterion, Settings
from pyomo_daeo.criteria.switch import SwitchCriterion
from pyomo_daeo.criteria.when import WhenCriterion
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.action import Action
from pyomo_daeo.graph.high_index import BlockRates, StateChoice
from pyomo_daeo.graph.model import Argmin, Embedded, Equilibrium, Switch


@singledispatch
def criteria_of(item: Embedded, settings: Settings) -> list[Criterion]:
    raise TypeError(f"No criterion is registered for {type(item).__name__}.")


@criteria_of.register
def _of_state_choice(item: StateChoice, settings: Settings) -> list[Criterion]:
    return [StateChoiceCriterion(item)]


@criteria_of.register
def _of_block_rates(item: BlockRates, settings: Settings) -> list[Criterion]:
    return []  # they follow from the block's own criteria, by `rate_criteria`


@criteria_of.register
def _of_switch(item: Switch, settings: Settings) -> list[Criterion]:
    return [SwitchCriterion(item, settings)]


@criteria_of.register
def _of_action(item: Action, settings: Settings) -> list[Criterion]:
    return [WhenCriterion(item, settings)]


@criteria_of.register
def _of_argmin(item: Argmin, settings: Settings) -> list[Criterion]:
    if (program := linear_program_of(item)) is not None:
        from pyomo_daeo.criteria.linear_program.criterion import LinearCriterion  # only these load HiGHS

        return [LinearCriterion(item, program, settings)]
    if item.tie_breakers:
        raise ModelError(
            f"The ArgminBlock '{item.name}' has several active Objectives, but is not a linear program with constant "
            "coefficients in its constraints. Deactivate all but one, or add them up with weights."
        )
    return argmin_criteria(item, settings)


@criteria_of.register
def _of_equilibrium(item: Equilibrium, settings: Settings) -> list[Criterion]:
    from pyomo_daeo.criteria.equilibrium.empty import VesselCriterion  # only a vessel loads thermo
    from pyomo_daeo.criteria.equilibrium.reacting.reactor import Reactor

    return [(VesselCriterion if item.mixture._definition.network is None else Reactor)(item, settings)]

"""Which criteria follow each kind of embedded problem. A new kind registers itself with `criteria_of`.

One that needs more than its own view also registers with `companion_of`.
"""

from functools import singledispatch

from pyomo_daeo.criteria.argmin.criterion import argmin_criteria
from pyomo_daeo.criteria.companion import Companion
from pyomo_daeo.criteria.high_index.block_rates import rate_criteria
from pyomo_daeo.criteria.high_index.state_choice import StateChoiceCriterion
from pyomo_daeo.criteria.linear_program.program import linear_program_of, separately_priced
from pyomo_daeo.criteria.linear_program.usage import with_usage
from pyomo_daeo.criteria.protocol import Criterion, Settings
from pyomo_daeo.criteria.shared_switch import SharedSwitch, orientation
from pyomo_daeo.criteria.switch import SwitchCriterion
from pyomo_daeo.criteria.when import WhenCriterion
from pyomo_daeo.graph.action import Action
from pyomo_daeo.graph.high_index import BlockRates, StateChoice
from pyomo_daeo.graph.model import Argmin, Embedded, Equilibrium, Model, Switch


@singledispatch
def criteria_of(item: Embedded, settings: Settings) -> list[Criterion]:
    raise TypeError(f"No criterion is registered for {type(item).__name__}.")


@criteria_of.register
def _of_reduced_index(item: BlockRates | StateChoice, settings: Settings) -> list[Criterion]:
    return []  # they follow from the blocks' own criteria, in `all_criteria`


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

        parts = separately_priced(item, program)
        if settings.limits.gap is not None:  # their gaps add up
            settings = settings._replace(limits=settings.limits._replace(gap=settings.limits.gap / len(parts)))
        return [LinearCriterion(*part, settings) for part in parts]
    if item.tie_breakers:
        from pyomo_daeo.criteria.lexicographic.chain import lexicographic_criteria

        return lexicographic_criteria(item, settings)
    return argmin_criteria(item, settings)


@criteria_of.register
def _of_equilibrium(item: Equilibrium, settings: Settings) -> list[Criterion]:
    from pyomo_daeo.criteria.equilibrium.empty import VesselCriterion  # only a vessel loads thermo
    from pyomo_daeo.criteria.equilibrium.reacting.reactor import Reactor

    return [(VesselCriterion if item.mixture._definition.network is None else Reactor)(item, settings)]


@singledispatch
def companion_of(item: Embedded) -> type[Companion] | None:
    return None


@companion_of.register
def _companion_of_equilibrium(item: Equilibrium) -> type[Companion]:
    from pyomo_daeo.criteria.equilibrium.filling.keeper import VesselKeeper

    return VesselKeeper


def prepared(model: Model) -> Model:
    """An equivalent model, in the form that suits its kinds of block."""
    return with_usage(model)


def all_criteria(model: Model, settings: Settings) -> list[Criterion]:
    criteria = [c for item in (*model.switches, *model.blocks) for c in criteria_of(item, settings)]
    choices = [StateChoiceCriterion(b, model.blocks, criteria) for b in model.blocks if isinstance(b, StateChoice)]
    return criteria + choices + rate_criteria(model.blocks, criteria)


def companions_of(model: Model, criteria: list[Criterion]) -> list[Companion]:
    """One for each kind of block in the model that has one."""
    return [kind(criteria) for kind in dict.fromkeys(map(companion_of, model.blocks)) if kind]


def switching_with(criteria: list[Criterion], index: int) -> tuple[list[int], Criterion]:
    """The criteria that share this one's tie, and one that joins them."""
    if not isinstance(leader := criteria[index], SwitchCriterion):
        return [index], leader
    signs = ((other, orientation(leader, criterion)) for other, criterion in enumerate(criteria))
    members = {index: 1} | {other: sign for other, sign in signs if sign}
    joined = SharedSwitch([criteria[k] for k in members], list(members.values())) if len(members) > 1 else leader
    return list(members), joined

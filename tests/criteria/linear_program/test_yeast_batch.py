"""The example of a dynamic flux balance, against HiGHS at each instant, and against finite differences."""

import numpy as np
import pytest
from pytest import approx

import yeast_batch as yeast
from linear_cases import in_turn
from pyomo_daeo import SimulationError, gradient, simulate

pytestmark = pytest.mark.filterwarnings("error")


def row(species):
    return np.array([*(table.get(species, 0) for table in yeast.REACTIONS.values()), 0])


def aims(result, time):
    """The unmet upkeep, and then each exchange."""
    levels = {species: max(result.value(f"c[:,{species}]", time), 0) for species in yeast.START}
    limits = yeast.uptake_limits(levels) | {"oxygen": yeast.OXYGEN_LIMIT}
    unmet, upkeep = np.eye(len(yeast.REACTIONS) + 1)[[-1, list(yeast.REACTIONS).index("upkeep")]]
    capacities, balances = [-unmet - upkeep, *(-row(s) for s in limits)], [row(s) for s in yeast.INSIDE]
    costs, zeros = [unmet, *(-row(s) for s in yeast.START)], np.zeros(len(balances))
    first, *later = in_turn(costs, capacities, [-yeast.UPKEEP, *limits.values()], balances, zeros, (0, None))
    return [first, *(-value for value in later)]


@pytest.fixture(scope="module")
def batch():
    return simulate(yeast.build_model())


def test_each_objective_is_as_good_as_highs_says(batch):
    assert batch.proved and batch.stats["gap"] < 1e-9 and len(batch.events) > 3
    edges = np.array([0, *(event.time for event in batch.events), 40])
    for time in (edges[1:] + edges[:-1]) / 2:
        names = ["cell[:].unmet", *(f"cell[:].exchange[{species}]" for species in yeast.START)]
        assert [batch.value(name, time) for name in names] == approx(aims(batch, time), abs=1e-6)


def test_the_unused_fluxes_keep_the_cell_steady(batch):
    fluxes = {reaction: batch[f"cell[:].flux[{reaction}]"] for reaction in yeast.REACTIONS}
    assert min(flux.min() for flux in fluxes.values()) > -1e-6
    assert max(np.abs(yeast.net(fluxes, species)).max() for species in yeast.INSIDE) < 1e-12


def test_a_cell_that_must_meet_its_upkeep_ends_the_run_when_it_starves(batch):
    m = yeast.build_model()
    m.cell[:].unmet.setub(0)
    with pytest.raises(SimulationError, match="cell is infeasible") as caught:
        simulate(m)
    assert caught.value.time == approx(batch.t[np.flatnonzero(batch["cell[:].unmet"] < 1e-9)[-1]], abs=1e-4)
    assert caught.value.partial.proved
    assert caught.value.partial["c[:,biomass]"][-1] == approx(batch["c[:,biomass]"][-1], rel=1e-5)


def test_tangents_and_adjoints_agree_with_finite_differences():
    def ends(air):
        m = yeast.build_model(20)
        m.air.set_value(air)
        result = simulate(m, rtol=1e-9)
        return np.array([result[name][-1] for name in names] + [result.events[-1].time])

    m, names = yeast.build_model(20), ["c[:,biomass]", "c[:,ethanol]", "cell[:].flux[glyoxylate_cycle]"]
    result = simulate(m, rtol=1e-8, sensitivities=[m.air])
    tangents = [result.sensitivity(name, m.air)[-1] for name in names] + [result.events[-1].sensitivity(m.air)]
    assert tangents == approx((ends(4.001) - ends(3.999)) / 0.002, rel=1e-4)
    for member, tangent in ((m.c[20, "biomass"], tangents[0]), (m.cell[20].flux["glyoxylate_cycle"], tangents[2])):
        assert gradient(m, member, [m.air], rtol=1e-8) == approx([tangent], rel=1e-6)

"""Columns, and the example models that are written with the library."""

import numpy as np
import pytest

import batch_recipe
import fire_relief
import heteroazeotropic_column
import tray_column
from hand_column import by_hand
from pyomo_daeo import simulate
from pyomo_daeo.flowsheet import plot_phases


@pytest.mark.parametrize("rigid", [False, True])
def test_the_column_is_the_one_written_by_hand(rigid):
    library, hand = (simulate(build(2, rigid)) for build in (tray_column.from_library, by_hand))
    assert library.proved and max(tray_column.differences(library, hand)) < 1e-3


@pytest.fixture(scope="module")
def start_up():
    return tray_column.start_up(3)


def test_a_heteroazeotropic_column_starts_from_empty(start_up):
    assert start_up.proved and not tray_column.stages(start_up, "material_holdup", 0).any()
    assert max(tray_column.imbalances(start_up)) < 1e-6
    temperature, share, kinds = tray_column.flash_errors(start_up, [50, 150, 200, 400, 1500])
    assert temperature < 1e-6 and share < 1e-6
    assert kinds >= {("liquid1", "liquid2"), ("vapor", "liquid1"), ("vapor", "liquid1", "liquid2")}


def test_the_chart_of_phases_changes_colour_at_the_events(start_up):
    m = heteroazeotropic_column.build_model(3)
    (axes,) = plot_phases(start_up, m.column).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        "condenser",
        "tray[1]",
        "tray[2]",
        "tray[3]",
        "reboiler",
    ]
    boiling = [
        path.get_extents() for bars in axes.collections if "vapour" in bars.get_label() for path in bars.get_paths()
    ]
    boils = next(e.time for e in start_up.events if e.block == "column.reboiler.eq" and e.phase == "vapor")
    assert min(box.x0 for box in boiling if box.y0 > 3.5) == boils and max(box.x1 for box in boiling) == pytest.approx(
        1500
    )


def test_the_recipe_takes_its_steps_and_loses_nothing():
    result = simulate(batch_recipe.build_model())
    steps = [event for event in result.events if event.kind == "when"]
    assert [event.before["step"] for event in steps] == [0, 1, 2, 3, 4] and result.proved
    assert steps[0].time == pytest.approx(100) and result.t[-1] == steps[-1].time
    assert [event.before["still.temperature"] for event in steps[1:4]] == pytest.approx([354, 368, 320])
    assert steps[4].time - steps[3].time == pytest.approx(2 * (steps[3].after["still.liquid_holdup"] - 1))
    assert steps[1].before["tails.total_mol_comp"] == pytest.approx([0, 0], abs=1e-12)
    collected = sum(result[f"{name}.total_mol_comp"][-1] for name in ("spirit", "tails", "residue"))
    assert collected + result["still.material_holdup"][-1] == pytest.approx([40, 60])


def test_the_relief_valve_holds_the_pressure_in_a_fire():
    result = simulate(fire_relief.build_model())
    lifts = [event.time for event in result.events if event.block == "relief.lift"]
    pressure = result["tank.pressure"][result.t >= lifts[0]]
    assert [pressure.min(), pressure.max()] == pytest.approx([15e5, 18e5]) and len(lifts) > 5 and result.proved
    assert result["tank.material_holdup"] + result["flare.total_mol_comp"] == pytest.approx(
        np.full((len(result.t), 2), 3000)
    )
    assert result["tank.liquid_holdup"][-1] == pytest.approx(0, abs=1e-6) and result.t[-1] < 3600

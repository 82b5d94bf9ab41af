"""An IDAES property package whose states stay at their global Gibbs minimum. It needs the extra `idaes`."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigValue, In

from pyomo_daeo.errors import ModelError, require
from pyomo_daeo.modeling.blocks import EquilibriumBlock

core = require("idaes.core", "idaes")
units = pyo.units

STATE_VARIABLES = {
    "FTPx": ("flow_mol", "mole_frac_comp", "temperature", "pressure"),
    "FPhx": ("flow_mol", "mole_frac_comp", "enth_mol", "pressure"),
}

# IDAES makes these two classes, and puts them into this module.
MixtureProperties: Any = None
MixtureState: Any = None


@core.declare_process_block_class("MixtureProperties")
class MixturePropertiesData(core.PhysicalParameterBlock):  # type: ignore[name-defined]
    """The properties of a `thermo.Mixture`. IDAES sees one phase, "Mix", and each state's `eq` has the real ones."""

    CONFIG = core.PhysicalParameterBlock.CONFIG()
    CONFIG.declare("mixture", ConfigValue(description="A pyomo_daeo.thermo.Mixture"))
    CONFIG.declare("state", ConfigValue("FTPx", In(list(STATE_VARIABLES)), "What a Port carries"))

    def build(self) -> None:
        super().build()
        if not hasattr(self.config.mixture, "components"):
            raise ModelError(f"'{self.name}' needs mixture=, a thermo.Mixture, and not {self.config.mixture!r}.")
        self._state_block_class = MixtureState
        self.Mix = core.Phase()
        for name in self.config.mixture.components:
            self.add_component(name, core.Component())

    @classmethod
    def define_metadata(cls, metadata: Any) -> None:
        offered = ("flow_mol", "flow_mol_comp", "flow_vol", "mole_frac_comp", "temperature", "pressure", "enth_mol")
        metadata.add_properties({name: {"method": None} for name in (*offered, "dens_mol", "energy_internal_mol")})
        metadata.add_default_units(
            {"time": units.s, "length": units.m, "mass": units.kg, "amount": units.mol, "temperature": units.K}
        )


@core.declare_process_block_class("MixtureState", block_class=core.StateBlock)
class MixtureStateData(core.StateBlockData):  # type: ignore[name-defined]
    """`eq` is an `EquilibriumBlock` of one mole, so its amounts are the phases' fractions."""

    def build(self) -> None:
        super().build()
        names, molar = self.params.component_list, units.J / units.mol
        self.flow_mol = pyo.Var(initialize=1.0, units=units.mol / units.s)
        self.mole_frac_comp = pyo.Var(names, initialize=1 / len(names))
        self.temperature = pyo.Var(units=units.K)
        self.pressure = pyo.Var(initialize=101325.0, units=units.Pa)
        self.enth_mol = pyo.Var(units=molar)
        self.eq = EquilibriumBlock(
            mixture=self.params.config.mixture,
            amounts=self.mole_frac_comp,
            temperature=self.temperature,
            pressure=self.pressure,
        )
        self.enthalpy_definition = pyo.Constraint(expr=self.enth_mol == self.eq.enthalpy * molar)
        if not self.config.defined_state:
            self.sum_mole_frac_out = pyo.Constraint(expr=sum(self.mole_frac_comp.values()) == 1)
        volume = self.eq.volume * units.m**3 / units.mol
        self.dens_mol = pyo.Expression(expr=1 / volume)
        self.energy_internal_mol = pyo.Expression(expr=self.enth_mol - self.pressure * volume)
        self.flow_vol = pyo.Expression(expr=self.flow_mol * volume)
        self.flow_mol_comp = pyo.Expression(names, rule=lambda b, name: b.flow_mol * b.mole_frac_comp[name])

    def get_material_flow_terms(self, phase: str, name: str) -> Any:
        return self.flow_mol_comp[name]

    def get_enthalpy_flow_terms(self, phase: str) -> Any:
        return self.flow_mol * self.enth_mol

    def get_material_density_terms(self, phase: str, name: str) -> Any:
        return self.dens_mol * self.mole_frac_comp[name]

    def get_energy_density_terms(self, phase: str) -> Any:
        return self.dens_mol * self.energy_internal_mol

    def default_material_balance_type(self) -> Any:
        return core.MaterialBalanceType.componentTotal

    def default_energy_balance_type(self) -> Any:
        return core.EnergyBalanceType.enthalpyTotal

    def get_material_flow_basis(self) -> Any:
        return core.MaterialFlowBasis.molar

    def define_state_vars(self) -> dict[str, Any]:
        return {name: self.component(name) for name in STATE_VARIABLES[self.params.config.state]}

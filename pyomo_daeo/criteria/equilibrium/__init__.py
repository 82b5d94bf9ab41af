"""An `EquilibriumBlock` as a criterion."""

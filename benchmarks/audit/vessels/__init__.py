"""The kinds of problem with an `EquilibriumBlock`, and their oracles."""

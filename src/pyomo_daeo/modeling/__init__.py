"""Everything that touches Pyomo: the blocks, reading a model, results and the solver plugin."""

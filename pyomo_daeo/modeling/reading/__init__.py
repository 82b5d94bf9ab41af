"""From a Pyomo model to the symbols of `graph.model`."""

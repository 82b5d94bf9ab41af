"""Newton's method and linear solvers, for every layer above."""

"""The equations and their Jacobian at all the stages of a step, in one pass."""

"""Compiled local solvers for the phases of a mixture, and the checks of what they find."""

"""Simulate Pyomo models whose embedded problems stay at their global minimum."""

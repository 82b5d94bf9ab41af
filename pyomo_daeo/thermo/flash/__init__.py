"""Stability tests and flashes at one state."""

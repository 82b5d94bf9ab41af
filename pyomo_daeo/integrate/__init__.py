"""Collocation steps, step control, events and sensitivities."""

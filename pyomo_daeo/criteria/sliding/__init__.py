"""Sliding modes: a criterion on both sides of a tie at once."""

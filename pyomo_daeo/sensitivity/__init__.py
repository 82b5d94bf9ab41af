"""Tangents and adjoints of a finished run."""

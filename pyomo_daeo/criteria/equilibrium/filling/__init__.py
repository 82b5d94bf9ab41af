"""Vessels that may be empty: the equations for their T and P, and their first contents."""

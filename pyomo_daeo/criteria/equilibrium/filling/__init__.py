"""Vessels that may be empty: the equations for their T and P, their first contents and their error floors."""

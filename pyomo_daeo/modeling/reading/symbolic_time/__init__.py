"""Calling the user's rules with a symbol for time."""

"""Proving a window of steps, locating its event, and changing modes."""

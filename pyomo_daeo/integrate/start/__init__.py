"""Consistent points, at the start and after an event."""

"""The units. Each is short, and meant to be copied."""

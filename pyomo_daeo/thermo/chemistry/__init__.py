"""Reactions, and what they conserve."""

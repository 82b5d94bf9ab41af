"""Collocation steps and their sizes."""

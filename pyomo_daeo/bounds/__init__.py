"""Interval and McCormick arithmetic over a tape, compiled and rounded outward."""

"""Prices that rest at zero, where a later objective has the say."""

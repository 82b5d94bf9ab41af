"""Mixtures from the tables of the chemicals and thermo packages."""

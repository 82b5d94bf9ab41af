"""Several objectives outside a linear program: a chain of criteria, each among the minimisers of the one before."""

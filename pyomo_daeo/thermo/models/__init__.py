"""Gibbs-energy models, and the kinds of phase that they describe."""

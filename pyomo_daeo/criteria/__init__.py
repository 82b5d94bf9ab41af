"""Embedded problems as the integrator sees them: modes, guards, proofs and switches."""

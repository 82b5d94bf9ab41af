"""Sliding modes by Filippov's rule. Their equations are added to a run when it first needs them."""

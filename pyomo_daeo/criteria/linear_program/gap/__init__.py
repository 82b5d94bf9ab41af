"""How far below the tracked point the first objective may be at a feasible point."""

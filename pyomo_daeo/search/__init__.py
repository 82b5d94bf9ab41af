"""Branch and bound over decisions and time, and local refinement."""

"""The proof that no phase of a built-in model lies below a plane, by a search of the simplex of compositions."""

"""Single shooting: a local minimum of a functional over some pieces of the parameters."""

"""What follows a model whose index was reduced. Neither makes a claim of optimality."""

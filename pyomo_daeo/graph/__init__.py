"""CasADi graphs: a model as symbols, its derivatives, and flat instruction tapes."""

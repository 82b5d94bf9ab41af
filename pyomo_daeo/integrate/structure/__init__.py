"""Which equation finds which unknown, and which unknowns can be removed."""

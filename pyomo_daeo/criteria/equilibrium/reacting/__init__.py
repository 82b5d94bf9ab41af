"""A vessel whose mixture has reactions or solids."""

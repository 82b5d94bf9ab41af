"""The flash of a mixture with reactions or solids."""

"""The first point, the steps and the events of a run, for any kind of block."""

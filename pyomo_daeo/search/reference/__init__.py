"""What boxes are compared with: an enclosure of the tracked minimiser over a span of time."""

"""What `gradient` and `optimize` read beyond the dynamics."""

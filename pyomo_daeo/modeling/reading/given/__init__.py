"""The values that are known before a run."""

"""The calls that users make on a model."""

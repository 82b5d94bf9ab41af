"""The conditions of the first time, and which of them count."""

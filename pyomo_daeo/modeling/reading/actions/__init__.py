"""Reading discrete actions."""

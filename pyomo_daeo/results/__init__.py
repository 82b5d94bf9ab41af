"""What a run returns, and its tables and figures."""

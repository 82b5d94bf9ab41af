"""Making a problem smaller before it is searched: fewer decisions, separate groups, and a tighter box."""

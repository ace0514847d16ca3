"""Where to split a scenario's node."""

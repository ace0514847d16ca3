"""What the neutral problem can tell of the averse one."""

"""What all methods work on: the scenarios, the open regions with their cuts, and the bounds so far."""

"""The host's functions that lay a batch out and launch it, each with any kernel that only it uses."""

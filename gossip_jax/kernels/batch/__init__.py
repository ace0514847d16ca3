"""The host's side of the lane kernels: these functions lay out a batch, launch it and read its results."""

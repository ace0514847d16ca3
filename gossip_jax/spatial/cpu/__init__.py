"""The search's inner loops as kernels for a CPU core, each on one lane at a time."""

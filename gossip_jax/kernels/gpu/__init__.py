"""Launches the lane kernels on an NVIDIA GPU, or on an emulation of one, and keeps their tables there."""

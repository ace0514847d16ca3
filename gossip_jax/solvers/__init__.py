"""Adapters for the solvers that run on the host."""

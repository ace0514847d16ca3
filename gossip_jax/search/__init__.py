"""Batched spatial branch-and-bound, with its tightening and local search."""

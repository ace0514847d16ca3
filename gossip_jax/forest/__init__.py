"""Batched spatial branch-and-bound over scenarios."""

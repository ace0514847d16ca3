"""Shrinking a region of the first stage, and each scenario's ranges within it."""

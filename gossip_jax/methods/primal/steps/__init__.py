"""Heuristics that look for a good first stage."""

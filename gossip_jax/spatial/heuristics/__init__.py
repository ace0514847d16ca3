"""Feasible points for many scenarios at once. Nothing here proves anything."""

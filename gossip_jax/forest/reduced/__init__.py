"""Bounds in the reduced space: over the few columns that determine all the others."""

"""Constraints across scenarios: a search that prices them, so that the other methods can do the rest."""

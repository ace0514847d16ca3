"""Readers of other tools' models, and the files that this package writes."""

"""Shrinking the boxes of many scenarios at once."""

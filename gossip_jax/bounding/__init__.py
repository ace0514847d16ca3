"""Rigorous bounds on batches of boxes. Nothing here calls a host solver."""

"""The master problem over the first stage."""

"""The LP bound of a batch of boxes: relaxation, simplex method and certificate."""

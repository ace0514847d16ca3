"""AMPL's .nl files, and the .sol files that answer them."""

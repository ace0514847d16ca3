"""MPS files, in fixed or free format."""

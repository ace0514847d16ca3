"""The bounding engine in JAX, behind `gj.relax`, `gj.lower_bounds` and the analysis."""

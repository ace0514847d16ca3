"""Lower-bounding schemes, for users' boxes and for the analysis."""

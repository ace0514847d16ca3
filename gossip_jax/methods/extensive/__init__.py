"""Branch-and-bound on the extensive form, with all scenarios in one tree."""

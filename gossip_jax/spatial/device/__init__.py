"""Branch-and-bound on an accelerator, many steps at a time."""

"""Timing solves in new processes, beside SCIP on the extensive form."""

"""Reductions of a problem before its search, each with its way back."""

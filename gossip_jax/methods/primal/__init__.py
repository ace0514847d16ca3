"""The search for feasible plans, which all methods share. Nothing here proves a bound."""

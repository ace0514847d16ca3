"""Lagrangian relaxation (LR) and its modified form (MLR): branch-and-bound on the first stage."""

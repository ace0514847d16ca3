"""Every tolerance that decides what counts as feasible, integral or equal."""

FEASIBILITY = 1e-6  # the checker's limit on a scaled violation
INTEGRALITY = 1e-6  # distance from an integer that still counts as integral
PROBABILITY_SUM = 1e-8  # how far the probabilities may sum from 1

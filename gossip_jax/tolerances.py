"""Every tolerance that decides what counts as feasible, integral or equal."""

FEASIBILITY = 1e-6  # the checker's limit on a scaled violation
LEAST_SIZE = 0.01  # of a variable, in its unit: near zero, local solvers leave errors of about 1e-9
INTEGRALITY = 1e-6  # distance from an integer that still counts as integral
DATA_ROUNDING = 3.6e-15  # 16 ulps: the relative error in a row's numbers that every step allows for
PROBABILITY_SUM = 1e-8  # how far the probabilities may sum from 1
FREE_REDUCED_COST = 1e-11  # relative size below which an unbounded column's reduced cost counts as zero
FREE_MASTER_COST = 1e-9  # the same in a master problem, whose multipliers come from an unscaled LP
NARROWEST_BOX = 1e-10  # relative width below which a range is not split again
JUMP_MARGIN = 1e-12  # relative distance from a jump, on its open side, within which bounds ignore points
CROSSED_BOUNDS = 1e-12  # relative amount by which a variable's bounds may cross, as by rounding
LOG_MEAN_SEPARATION = 1e-9  # relative distance of a and b under which (a - b) / log(a / b) is only noise

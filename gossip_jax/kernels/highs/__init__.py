"""HiGHS, which solves a lane's LP when that is large or its answer is doubtful."""

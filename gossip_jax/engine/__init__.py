"""The relaxation engine: intervals, affine forms, McCormick relaxations and backward linear bounds.

Each is a sweep over the steps of one `circuit`, for a batch of boxes whose axis comes last. They share a
table of ranges, through which they tighten each other. Intervals and affine forms run in NumPy as well as in
JAX.
"""

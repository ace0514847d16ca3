"""The lane kernels: the bounding steps as loops over one box at a time, for a CPU's core or a GPU's thread.

They take the structure as data, so the same code serves every model. A kernel that can be launched ends with
the arguments `first` and `last`, and works on that run of lanes in turn. It writes only to its workspaces and
to its own lanes' rows, and its results never depend on what a workspace held before the run.
"""

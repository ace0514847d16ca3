"""The lane kernels: the bounding steps as loops over one box at a time, for a CPU's core or a GPU's thread.

They take the structure as data, so the same code serves every model. A kernel that can be launched ends with
the arguments `first` and `last`, works on that run of lanes in turn, and returns the number of LPs that it
solved. It writes only to its workspaces and to its own lanes' rows, and its results never depend on what a
workspace held before the run.

Inner loops avoid branches that a processor cannot predict. They choose with `xp.where`, join conditions with
`&` and `|`, and append to a list by always writing the item and then adding a condition to the list's length.
"""

"""The bounding steps as loops over one lane, which skip zeros: the form that suits a CPU core.

They take the structure as data, so the same machine code serves every model.
"""

"""Turns plain loops, and the elementwise rules that NumPy and JAX also run, into code for a CPU or a GPU.

No fast-math flag is ever set, so each operation rounds as IEEE 754 says and none is reordered or fused.
"""

"""Nonconvex generalised Benders decomposition (NGBD), and nonconvex outer approximation (NOA)."""

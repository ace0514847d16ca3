"""Colour refinement: what plays the same part in the model gets the same colour, whatever its numbers."""

import numpy as np

from gossip_jax.model import CONSTANT, atom_number
from gossip_jax.presolve.blocks.flat import Flat, Form, Kind
from gossip_jax.runtime import paced, pause

_ROUNDS = 12  # of one refinement; each looks one edge further
_CHOICES = 30  # symmetries broken; any left are settled by the model's own order
_MANY = 10_000  # edges, from which the time of a round counts


def _mixed(x: np.ndarray) -> np.ndarray:
    """Hash 64-bit integers."""
    x = (x ^ (x >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return x ^ (x >> np.uint64(29))


class Colours:
    """The colours of the variables, atoms and rows, which are the vertices of a graph in that order."""

    def __init__(self, flat: Flat) -> None:
        self._variables = flat.size
        self._atoms = len(flat.atoms)
        edges: list[tuple[int, int, int]] = []  # user, operand, and the operand's role

        def connect(user: int, form: Form, role: int) -> None:
            edges.extend((user, self._vertex(op), role) for op in form if op != CONSTANT)

        for k, (kind, operands) in enumerate(paced(flat.atoms)):
            for place, form in enumerate(operands, 1):
                connect(flat.size + k, form, 1 if kind.name == "mul" else place)
        for k, row in enumerate(paced(flat.relations), flat.size + self._atoms):
            connect(k, row.left, 1)
            connect(k, row.right, 2)
        self._users, self._operands, roles = np.array(edges, dtype=int).reshape(-1, 3).T
        self._roles = roles.astype(np.uint64)
        kinds: dict[Kind, int] = {}
        # At first, variables have colours 0 to 7, rows 8 and 9, and atoms those from 10.
        first = [*(flat.integer + 2 * np.isfinite(flat.lo) + 4 * np.isfinite(flat.hi))]
        first += [10 + kinds.setdefault(atom.kind, len(kinds)) for atom in flat.atoms]
        first += [9 if row.equality else 8 for row in flat.relations]
        self._colours = np.array(first, dtype=np.uint64)
        self._colours[[self._vertex(op) for op in flat.objective if op != CONSTANT]] += np.uint64(1 << 40)
        self._refine()

    def _vertex(self, operand: int) -> int:
        return operand if operand >= 0 else self._variables + atom_number(operand)

    def of_operand(self, operand: int) -> int:
        return 0 if operand == CONSTANT else int(self._colours[self._vertex(operand)])

    def of_row(self, row: int) -> int:
        return int(self._colours[self._variables + self._atoms + row])

    def multiplicity(self) -> np.ndarray:
        """Count, for each variable, the variables of its colour."""
        colours = self._colours[: self._variables]
        _, which, counts = np.unique(colours, return_inverse=True, return_counts=True)
        return counts[which]

    def _refine(self) -> None:
        count = len(np.unique(self._colours))
        for _ in range(_ROUNDS):
            if len(self._users) >= _MANY:
                pause()
            old = _mixed(self._colours + np.uint64(1))
            new = old.copy()
            np.add.at(new, self._users, _mixed(old[self._operands] + self._roles))
            np.add.at(new, self._operands, _mixed(old[self._users] - self._roles))
            self._colours = new
            before = count
            count = len(np.unique(new))
            if count == before:
                break

    def tell_apart(self, block: np.ndarray) -> None:
        """Give the variables outside the blocks, and within each block, colours of their own."""
        outside = np.flatnonzero(block < 0)
        local = np.flatnonzero(block >= 0)
        self._colours[outside] = _mixed(outside.astype(np.uint64) + np.uint64(1 << 50))
        for _ in range(_CHOICES):
            self._refine()
            order = local[np.lexsort((self._colours[local], block[local]))]
            same = (np.diff(block[order]) == 0) & (np.diff(self._colours[order]) == 0)
            twins = order[:-1][same]
            if not len(twins):
                break
            self._colours[twins[np.unique(block[twins], return_index=True)[1]]] += np.uint64(1)

"""Reading the blocks so that those of one structure line up, and sorting them into families.

Any pairing of two blocks' variables and rows is sound, since a family's members keep their own numbers and a
missing term is a zero. A poor pairing only costs more families, or denser ones.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from gossip_jax.model import CONSTANT, atom_number
from gossip_jax.presolve.blocks.colours import Colours
from gossip_jax.presolve.blocks.flat import Flat, Form
from gossip_jax.runtime import paced

_FILL = 1.25  # a family has at most this many times the terms of its fullest member


@dataclass
class Block:
    """A block's own variables, rows and terms of the objective, by their numbers in the flat model."""

    variables: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    cost: Form = field(default_factory=dict)
    links: dict[int, Form] = field(default_factory=lambda: defaultdict(dict))  # its terms in each


class Reading:
    """A block as model.stacking takes it. Its forms are its cost, its rows' sides, and its links' terms.

    Its parts are in the model's own order, or in that of their `colours`.
    """

    def __init__(self, flat: Flat, block: Block, linking: dict[int, int], colours: Colours | None) -> None:
        self.variables = sorted(block.variables, key=colours.of_operand) if colours else block.variables
        self.rows = sorted(block.rows, key=colours.of_row) if colours else block.rows
        number = {x: k for k, x in enumerate(self.variables, len(linking))} | {CONSTANT: CONSTANT}
        relations = [flat.relations[k] for k in self.rows]
        forms = [block.cost, *(side for row in relations for side in (row.left, row.right))]
        forms += [block.links.get(k, {}) for k in range(len(flat.links))]
        self.links = set(block.links)
        self.atoms: list[tuple[Any, ...]] = []
        self.weights: dict[tuple[int, int], float] = {}
        exponents = []
        for k, form in enumerate(paced(forms)):  # which grows by the operands of each atom met
            for op in sorted(form, key=colours.of_operand) if colours else form:
                if op < CONSTANT and op not in number:
                    kind, operands = flat.atom(op)
                    if colours and kind.name == "mul":
                        operands = tuple(sorted(operands, key=lambda f: sum(map(colours.of_operand, f))))
                    if kind.name == "pow" and (exponent := operands[1].get(CONSTANT, 0.0)) % 1 == 0:
                        exponents.append(exponent)
                    number[op] = atom_number(len(self.atoms))
                    self.atoms.append((kind, *range(len(forms), len(forms) + len(operands))))
                    forms += operands
                self.weights[k, number[op] if op in number else linking[op]] = form[op]
        self.structure: Hashable = (
            flat.integer[self.variables].tobytes(),
            tuple(row.equality for row in relations),
            tuple(self.atoms),
            tuple(entry for entry in self.weights if entry[1] < CONSTANT),
            tuple(exponents),
        )

    def pattern(self) -> frozenset[tuple[int, int]]:
        return frozenset(entry for entry in self.weights if entry[1] != CONSTANT)


def families(readings: Sequence[Reading]) -> list[list[Reading]]:
    """Group the readings of one structure, and split a group by pattern if it would be too dense."""
    alike = defaultdict(list)
    for reading in paced(readings):
        alike[reading.structure].append(reading)
    found = []
    for members in alike.values():
        patterns = defaultdict(list)
        for reading in paced(members):
            patterns[reading.pattern()].append(reading)
        dense = len(frozenset().union(*patterns)) > _FILL * max(map(len, patterns))
        found += list(patterns.values()) if dense else [members]
    return found

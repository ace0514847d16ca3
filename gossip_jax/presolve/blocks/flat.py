"""A model of one scenario as weighted sums of variables and atoms, with tied copies of a variable merged."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse  # which loads csgraph, and with it scipy.linalg, only at first use
from scipy.sparse import coo_array

from gossip_jax.model import CONSTANT, Formulation, Group, Node, atom_number, graph
from gossip_jax.runtime import paced

Form: TypeAlias = dict[int, float]  # by operand, numbered as in model.stacking

_LONG_SUM = 16  # a sum with more terms is referred to, not copied, by each of several users


class Kind(NamedTuple):
    """An atom's function: the kind and the data of its node."""

    name: str
    data: Hashable = None

    def node(self, *operands: Node) -> Node:
        if self.name == "sum":
            return operands[0]
        node = graph.call(self.name, *operands)
        return node if node.kind == "constant" else Node(node.kind, node.args, self.data)


class Atom(NamedTuple):
    kind: Kind
    operands: tuple[Form, ...]


class Relation(NamedTuple):
    """`left <= right`, or `left == right`."""

    name: str
    left: Form
    right: Form
    equality: bool

    def excess(self) -> Form:
        return added(dict(self.left), self.right, -1.0)


def added(total: Form, form: Form, weight: float) -> Form:
    """Add `weight * form` to `total`, in place. Terms that cancel stay, as an atom's domain still counts."""
    for operand, value in form.items():
        total[operand] = total.get(operand, 0.0) + weight * value
    return total


class Flat:
    """Variables are numbered by class of copies. Equal atoms are one, and follow those that they use."""

    def __init__(self, group: Group, written: Formulation) -> None:
        atoms, self.objective, relations = _read(written)
        ties = _ties(relations)
        pairs = np.array(list(ties.values()), dtype=int).reshape(-1, 2).T
        size = len(written.inputs)
        self.size, self.variable_of = scipy.sparse.csgraph.connected_components(
            coo_array((np.ones(len(ties)), tuple(pairs)), shape=(size, size)), directed=False
        )
        self.copies = np.bincount(self.variable_of, minlength=self.size)
        first = np.unique(self.variable_of, return_index=True)[1]
        self.names = [written.inputs[k].name for k in first]
        self.lo = self._gathered(np.maximum, group.lo[0], -np.inf)
        self.hi = self._gathered(np.minimum, group.hi[0], np.inf)
        self.integer = self._gathered(np.maximum, group.integer, 0.0) > 0
        self.start = self._gathered(np.fmax, np.nan if group.start is None else group.start[0], np.nan)

        self._number = dict(enumerate(self.variable_of.tolist())) | {CONSTANT: CONSTANT}
        self.atoms: list[Atom] = []
        known: dict[Hashable, int] = {}
        for k, (kind, operands) in enumerate(paced(atoms)):
            atom = Atom(kind, tuple(map(self._renamed, operands)))
            key = kind, *(tuple(form.items()) for form in atom.operands)
            if key not in known:
                known[key] = atom_number(len(self.atoms))
                self.atoms.append(atom)
            self._number[atom_number(k)] = known[key]
        self.objective = self._renamed(self.objective)
        self.relations = [
            Relation(name, self._renamed(left), self._renamed(right), equality)
            for k, (name, left, right, equality) in enumerate(paced(relations))
            if k not in ties
        ]
        self.links: list[Relation] = []  # rows across the blocks, with all their terms on the left

    def _gathered(self, combine: np.ufunc, values: np.ndarray | float, neutral: float) -> np.ndarray:
        out = np.full(self.size, neutral)
        combine.at(out, self.variable_of, values)
        return out

    def _renamed(self, form: Form) -> Form:
        out: Form = {}
        for operand, value in form.items():
            number = self._number[operand]
            out[number] = out.get(number, 0.0) + value
        return out

    def atom(self, number: int) -> Atom:
        return self.atoms[atom_number(number)]

    def atoms_under(self, forms: Iterable[Form]) -> Iterator[int]:
        """Yield the numbers of the atoms that the forms reach, operands first."""

        def inner(number: int) -> list[int]:
            return [op for form in self.atom(number).operands for op in form if op < CONSTANT]

        seen: set[int] = set()
        for root in [op for form in forms for op in form if op < CONSTANT]:
            yield from graph.postorder(root, inner, seen)


def _read(written: Formulation) -> tuple[list[Atom], Form, list[Relation]]:
    forms: dict[Node, Form] = {x.node: {k: 1.0} for k, x in enumerate(written.inputs)}
    atoms: list[Atom] = []
    whole: dict[Node, Form] = {}  # long sums, for use as a row's side or the objective

    def define(kind: Kind, *operands: Form) -> Form:
        atoms.append(Atom(kind, operands))
        return {atom_number(len(atoms) - 1): 1.0}

    roots = [written.objective, *(side for row in written.rows for side in (row.left, row.right))]
    for node, kind, args, weights in paced(graph.schedule(roots)):
        if kind == "constant":
            forms[node] = {CONSTANT: float(node.data)}
        elif kind == "sum":
            forms[node] = {}
            for arg, weight in zip(args, weights, strict=True):
                if len(forms[arg]) > _LONG_SUM:
                    whole[arg] = forms[arg]
                    forms[arg] = define(Kind("sum"), forms[arg])
                added(forms[node], forms[arg], weight)
        elif kind != "variable":
            forms[node] = define(Kind(kind, node.data), *(forms[arg] for arg in args))
    forms |= whole
    relations = [Relation(row.name, forms[row.left], forms[row.right], row.equality) for row in written.rows]
    return atoms, forms[written.objective], relations


def _ties(relations: Sequence[Relation]) -> dict[int, tuple[int, int]]:
    """Find the rows that say `x == y`, alone or as `x <= y` and `y <= x`, and return their variables."""
    orders = {}
    for k, relation in enumerate(paced(relations)):
        if len(relation.left) + len(relation.right) <= 4:  # two variables, and a constant on each side
            terms = [(op, value) for op, value in relation.excess().items() if value or op < CONSTANT]
            if len(terms) == 2 and min(terms)[0] >= 0 and terms[0][1] == -terms[1][1]:
                (x, weight), (y, _) = terms
                orders[k] = (x, y) if weight > 0 else (y, x)
    known = set(orders.values())
    return {k: pair for k, pair in orders.items() if relations[k].equality or pair[::-1] in known}

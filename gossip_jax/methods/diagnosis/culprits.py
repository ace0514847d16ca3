"""Which of the user's variables and terms keep a problem from having a finite bound."""

from enum import IntEnum

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.lifted.lift import aliases
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import Group, Sums, Tape, Terms, row_of_entry

_FAR = 1e12  # a range this wide is of no more use to a relaxation than an infinite one
_MOST_NAMED = 4  # in one sentence


class _Cause(IntEnum):
    """Why a column's range is of no use, with the likeliest cause of a missing bound first."""

    FREE_OPERAND = 0
    POLE = 1
    WIDE_OPERAND = 2
    LARGE_TERM = 3
    FREE_VARIABLE = 4


# For one name, and for several.
_WORDS = {
    _Cause.FREE_OPERAND: ("is unbounded; give it finite bounds", "are unbounded; give them finite bounds"),
    _Cause.POLE: (
        "is unbounded; choose bounds for {} that keep it from a pole and from overflow",
        "are unbounded; choose bounds for {} that keep them from a pole and from overflow",
    ),
    _Cause.WIDE_OPERAND: ("has too wide a range; tighten it", "have too wide a range; tighten them"),
    _Cause.LARGE_TERM: (
        "grows too large; tighten the bounds of {}",
        "grow too large; tighten the bounds of {}",
    ),
}
_WORDS[_Cause.FREE_VARIABLE] = _WORDS[_Cause.FREE_OPERAND]


def below(tape: Tape, marked: np.ndarray) -> np.ndarray:
    """Mark also the columns from which a marked one is computed."""
    found = marked.copy()
    for step in reversed(tape.steps):
        if isinstance(step, Sums):
            found[step.affine.indices[found[step.out][row_of_entry(step.affine)]]] = True
        else:
            found[step.args[:, found[step.out]]] = True
    return found


def above(tape: Tape, marked: np.ndarray) -> np.ndarray:
    """Mark the columns that are computed from a marked one."""
    found = np.zeros(tape.columns, bool)
    for step in tape.steps:
        reached = marked | found
        if isinstance(step, Sums):
            found[step.out[row_of_entry(step.affine)[reached[step.affine.indices]]]] = True
        else:
            found[step.out] = reached[step.args].any(axis=0)
    return found


def _suspects(group: Group, system: System) -> list[tuple[_Cause, str, list[str]]]:
    """List causes, each with a column's name and the names of the variables in that column."""
    assert system.origin is not None
    tape = group.tape
    names = group.column_names
    own = system.origin.columns < tape.columns  # what presolve added has no name
    width = np.zeros(tape.columns)
    width[system.origin.columns[own]] = np.max(system.hi - system.lo, axis=0)[own]
    alias, _ = aliases(group, [step for step in tape.steps if isinstance(step, Terms)])
    width = width[alias]
    is_input = np.arange(tape.columns) < tape.inputs
    is_term = np.zeros(tape.columns, bool)
    for step in tape.steps:
        is_term[step.out] = not isinstance(step, Sums)
    free = width == np.inf
    wide = width >= _FAR
    is_operand = below(tape, is_term) & is_input
    is_operand[alias[is_term]] = False  # a variable that is set equal to a term has that term's faults
    masks = {
        _Cause.FREE_OPERAND: free & is_operand,
        _Cause.POLE: free & is_term & ~above(tape, free),
        _Cause.WIDE_OPERAND: wide & is_operand,
        _Cause.LARGE_TERM: wide & is_term & ~above(tape, wide),
        _Cause.FREE_VARIABLE: free & is_input,
    }
    found = []
    for cause, mask in masks.items():
        for column in np.flatnonzero(mask)[: _MOST_NAMED + 1]:
            inputs = np.flatnonzero(below(tape, np.arange(tape.columns) == column) & is_input)
            found.append((cause, names[column], [names[j] for j in inputs[: _MOST_NAMED + 1]]))
    return found


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], "others"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def missing_bounds(scenarios: Scenarios) -> str | None:
    """Say what the user should bound, or return None if every range is moderate."""
    pairs = zip(scenarios.blocks, scenarios.systems(scenarios.root), strict=True)
    own = [suspect for block, system in pairs for suspect in _suspects(block.group, system)]
    suspects = [suspect for ranks in scenarios.comm.gather(own) for suspect in ranks]
    if not suspects:
        return None
    # A free variable may be harmless, or free only because it is set equal to a pole.
    found = {cause for cause, *_ in suspects}
    causes = {min(found)} | (found & {_Cause.POLE})
    sentences = []
    for cause in sorted(causes):
        names = list(dict.fromkeys(name for kind, name, _ in suspects if kind == cause))
        inputs = list(dict.fromkeys(x for kind, _, inner in suspects if kind == cause for x in inner))
        one, several = _WORDS[cause]
        sentences.append(f"{_listed(names)} {(several if names[1:] else one).format(_listed(inputs))}")
    return ". Also, ".join(sentences)

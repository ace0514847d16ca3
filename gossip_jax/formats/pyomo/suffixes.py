"""Suffixes: those for ordered sets and stages are read, and others that would change the model refused."""

import warnings
from collections import defaultdict
from typing import Any

from pyomo.core import Suffix, Var, value

from gossip_jax.errors import ModelError

_READ = {"sosno", "ref", "stage"}
_ADVICE = {  # scaling, warm starts, branching and sensitivity: none moves the optimum
    *("scaling_factor", "dual", "rc", "slack", "sstatus", "ipopt_zL_in", "ipopt_zU_in", "lazy", "BigM"),
    *("priority", "direction", "branching_priorities", "constraint_types", "dof_v", "red_hessian"),
}
_REFUSED = {
    "relax": "give those variables a continuous domain",
    **dict.fromkeys(("sos", "sosref"), "use SOSConstraint, or the suffixes sosno and ref"),
    **dict.fromkeys(("lbpen", "ubpen", "rhspen"), "write the penalties with slack variables"),
    **dict.fromkeys(("objweight", "objpriority"), "write one objective"),
}


class Suffixes:
    """A model's suffixes. As in Pyomo's writers, only exported ones count, and a name is one table."""

    def __init__(self, model: Any) -> None:
        self._named = defaultdict(list)
        for suffix in model.component_objects(Suffix, active=True):
            name = suffix.local_name
            if name == "stage" or (suffix.export_enabled() and len(suffix)):
                self._named[name].append(suffix)
                if name in _REFUSED and any(suffix.values()):
                    raise ModelError(f"Suffix {suffix.name} is not supported: {_REFUSED[name]}")
                if name not in {*_READ, *_ADVICE, *_REFUSED} and not name.startswith("sens_"):
                    warnings.warn(f"gossip-jax does not know the suffix {name}, and ignores it", stacklevel=2)

    def _table(self, name: str) -> dict[int, tuple[Any, float]]:
        """Map each variable's identity to it and its number. An element's entry beats its container's."""
        entries = [entry for suffix in reversed(self._named[name]) for entry in suffix.items()]
        entries = [entry for entry in entries if getattr(entry[0], "ctype", None) is Var]
        table = {}
        for owner, number in sorted(entries, key=lambda entry: not entry[0].is_indexed()):
            try:
                number = float(value(number))
            except (TypeError, ValueError):
                raise ModelError(f"Suffix {name} of {owner.name} is {number!r:.40}, not a number") from None
            table.update({id(x): (x, number) for x in (owner.values() if owner.is_indexed() else [owner])})
        return table

    def ordered_sets(self) -> list[tuple[str, list[tuple[Any, float]], int]]:
        """List (name, weighted members, order). A positive `sosno` gives an SOS1, a negative one an SOS2."""
        weights = self._table("ref")
        members = defaultdict(list)
        for identity, (variable, number) in self._table("sosno").items():
            if number:
                members[number].append(weights.get(identity, (variable, 0.0)))
        return [(f"sosno {number:g}", found, 1 if number > 0 else 2) for number, found in members.items()]

    def first_stage(self, variables: list[Any]) -> list[Any] | None:
        """Return the variables of the earliest `stage` or, if none is marked 0 or 1, the unmarked ones."""
        stages = {identity: number for identity, (_, number) in self._table("stage").items()}
        if not stages:
            return None
        earliest = min(stages.values())
        unmarked = earliest > 1 and any(id(x) not in stages for x in variables)
        return [x for x in variables if stages.get(id(x)) == (None if unmarked else earliest)]

"""What mpi-sppy attaches to a scenario's model: its tree, its probability, and the marks of a bundle."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value

from gossip_jax.errors import ModelError
from gossip_jax.model.validation import checked_probabilities, real_array
from gossip_jax.tolerances import PROBABILITY_SUM

_TYPED_SUM = 1e-5  # mpi-sppy's tolerance on the sum of the probabilities
_ROUNDED_SUM = 0.02  # its extensive form divides by any sum; beyond this, a scenario is more likely missing
_PER_VARIABLE = "per-variable probabilities are not supported: import the extensive form as one model"


def check_creator(creator: Any) -> None:
    """Refuse mpi-sppy's ADMM wrappers, which keep their per-variable probabilities to themselves."""
    if hasattr(getattr(creator, "__self__", None), "varprob_dict"):
        raise ModelError(_PER_VARIABLE)


def check_tree(model: Any) -> None:
    tree = getattr(model, "_mpisppy_node_list", None) or []
    if any(map(_tied, tree[1:])):
        raise ModelError(
            f"the scenario tree has {len(tree) + 1} stages, but only two are supported: attach the root node "
            "alone, which makes all later decisions recourse, or import the extensive form as one model"
        )
    if tree and getattr(tree[0], "name", "ROOT") != "ROOT":
        raise ModelError(f"its first tree node is named {tree[0].name}; the node that all share is ROOT")
    if getattr(getattr(model, "_mpisppy_data", None), "has_variable_probability", False):
        raise ModelError(_PER_VARIABLE)


def _tied(node: Any) -> list[Any]:
    """List the variables that mpi-sppy's extensive form holds equal at a node. It leaves surrogates free."""
    surrogates = set(map(id, getattr(node, "surrogate_vardatas", ())))
    main = [x for x in node.nonant_vardata_list if id(x) not in surrogates]
    return main + list(getattr(node, "nonant_ef_suppl_vardata_list", ()))


def root_variables(model: Any) -> list[Any] | None:
    """Return the first stage in mpi-sppy's order, or None without a tree."""
    tree = getattr(model, "_mpisppy_node_list", None)
    return _tied(tree[0]) if tree else None


def within_bundle(name: str, model: Any) -> str:
    """Drop the scenario's name from a bundle's first-stage variable, which belongs to one scenario."""
    for scenario in getattr(model, "_ef_scenario_names", ()):
        if (block := model.component(scenario)) is not None:
            prefix = block.getname(fully_qualified=True, relative_to=model) + "."
            if name.startswith(prefix):
                return name.removeprefix(prefix)
    return name


def probability(model: Any) -> float | None:
    """Return the scenario's probability, or None if it is uniform."""
    given = getattr(model, "_mpisppy_probability", None)
    if given is None and hasattr(model, "PySP_prob"):
        raise ModelError("PySP_prob is not read: name it _mpisppy_probability")
    if given is None or (isinstance(given, str) and given == "uniform"):
        return None
    try:
        return float(value(given))
    except (TypeError, ValueError):
        raise ModelError(f'_mpisppy_probability is {given!r:.40}, not a number or "uniform"') from None


def attached(probabilities: list[float | None], names: Sequence[str]) -> list[float]:
    """Fill in missing probabilities. Unless all are equal, mpi-sppy's methods disagree on them."""
    uniform = 1 / len(names)
    if None in probabilities and any(p is not None and abs(p - uniform) > _TYPED_SUM for p in probabilities):
        lacking = names[probabilities.index(None)]
        raise ModelError(f"scenario {lacking} has no _mpisppy_probability, but others do")
    return [uniform if p is None else p for p in probabilities]


def normalised(probabilities: Any, count: int) -> np.ndarray:
    """Divide probabilities that were typed to a few digits by their sum, as the extensive form does."""
    array = real_array(probabilities, "probabilities")
    total = array.sum()
    if PROBABILITY_SUM < abs(total - 1) <= _ROUNDED_SUM:
        array /= total
        if abs(total - 1) > _TYPED_SUM * (1 + PROBABILITY_SUM):
            warnings.warn(f"the probabilities sum to {total:.12g}, and were divided by that", stacklevel=2)
    return checked_probabilities(array, count)

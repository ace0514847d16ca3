"""Which variables of each Pyomo scenario are the first stage, and that the scenarios agree on them."""

import warnings
from collections.abc import Iterable
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

from pyomo.core import Var

from gossip_jax.errors import ModelError
from gossip_jax.formats.pyomo import components, tree
from gossip_jax.formats.pyomo.components import Key


class Stages:
    """The stages of scenarios that are seen one at a time. `declared` is the user's `first_stage=`."""

    def __init__(self, declared: Any, names: list[str]) -> None:
        single = isinstance(declared, str) or hasattr(declared, "ctype")
        self._declared = None if declared is None else [declared] if single else list(declared)
        self._names = names
        self._may_be_bundles = len(names) > 1 and declared is None
        self._listed: list[Key] = []  # the first scenario's, in mpi-sppy's order
        # Recourse that a scenario takes from outside its model, under its own identity and its blocks'.
        self._borrowed: dict[int, tuple[Any, int]] = {}
        self._earlier: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self.shared: list[Key] = []

    def ordered(self, model: Any, scenario: int) -> dict[Key, Any]:
        """Return the model's variables, first stage first."""
        found = components.variables(model)
        tree.check_tree(model)
        chosen = self._chosen(model, found)
        found = components.including(found, chosen, model)
        keys = {id(variable): key for key, variable in found.items()}
        if any(id(variable) not in keys for variable in chosen):
            raise ModelError("its first stage holds something that is not one of its variables")
        own = {id(variable): keys[id(variable)] for variable in chosen}
        if self._may_be_bundles:
            own = {identity: (tree.within_bundle(key[0], model), key[1]) for identity, key in own.items()}
        first = {own[id(variable)]: variable for variable in found.values() if id(variable) in own}
        rest = {key: variable for key, variable in found.items() if id(variable) not in own}
        if len(first | rest) < len(found):
            raise ModelError("the bundle's first stage repeats a name once its scenarios' names are dropped")
        self._compare(list(first), [own[id(variable)] for variable in chosen], scenario)
        self._check_own(rest.values(), model, scenario)
        return {key: first[key] for key in self.shared} | rest

    def variable_names(self, model: Any, ordered: dict[Key, Any]) -> list[str]:
        """Return the names that results give to the variables that `ordered` returned."""
        names = [components.full_name(variable, model) for variable in ordered.values()]
        if self._may_be_bundles:
            count = len(self.shared)
            names[:count] = [tree.within_bundle(name, model) for name in names[:count]]
        return names

    def _chosen(self, model: Any, found: dict[Key, Any]) -> list[Any]:
        if self._declared is not None:
            return [variable for name in self._declared for variable in _named(model, name)]
        attached = tree.root_variables(model)
        if attached is not None:
            return attached
        if len(self._names) == 1:
            return list(found.values())
        raise ModelError(
            "its first stage is unknown: pass first_stage=[names] with a list of models, "
            "or call mpisppy.utils.sputils.attach_root_node in the scenario creator"
        )

    def _compare(self, keys: list[Key], listed: list[Key], scenario: int) -> None:
        if scenario == 0:
            self.shared = keys
            self._listed = listed
        if differing := set(keys) ^ set(self.shared):
            element = _element_name(min(differing, key=str))
            raise ModelError(f"its first stage differs from scenario {self._names[0]}'s in {element}")
        swapped = [pair for pair in zip(listed, self._listed, strict=False) if pair[0] != pair[1]]
        if swapped and self._declared is None:
            ours, theirs = map(_element_name, swapped[0])
            warnings.warn(
                f"the scenarios list their first stages in different orders: {ours} stands "
                f"for {theirs}. They are paired by name, where mpi-sppy pairs by position",
                stacklevel=1,
            )

    def _check_own(self, recourse: Iterable[Any], model: Any, scenario: int) -> None:
        """Refuse a free variable that two scenarios use, since it cannot be a separate decision in each."""
        if len(self._names) == 1:
            return
        if id(model) in self._borrowed:
            self._refuse_sharing(*self._borrowed[id(model)])
        blocks = set(map(id, model.block_data_objects()))
        for x in recourse:
            if id(x.parent_block()) in blocks or x.fixed or components.is_within(x, model):
                continue
            if id(x) in self._borrowed:
                self._refuse_sharing(*self._borrowed[id(x)])
            for holder in x, *components.ancestors(x):
                if holder is not x and holder in self._earlier:
                    self._refuse_sharing(x, self._earlier[holder])
                self._borrowed[id(holder)] = x, scenario
        self._earlier[model] = scenario

    def _refuse_sharing(self, variable: Any, other: int) -> NoReturn:
        raise ModelError(
            f"it shares variable {variable.name} with scenario {self._names[other]}: add that to first_stage"
        )


def _element_name(key: Key) -> str:
    return key[0] if key[1] is None else f"{key[0]}[{key[1]}]"


def _named(model: Any, name: Any) -> Iterable[Any]:
    """Find the named variables in the model, or else in its root. Another model's stands for its name."""
    component = name if hasattr(name, "ctype") and name.model() is model.model() else None
    name = name if isinstance(name, str) else getattr(name, "name", repr(name))
    for block in model, model.model():
        try:
            component = block.find_component(name) if component is None and block is not None else component
        except (OSError, ValueError):  # how Pyomo's parser rejects a malformed name
            break
    if component is None or component.ctype is not Var:
        raise ModelError(f"first_stage names {name}, which is not a variable of the model")
    return component.values() if component.is_indexed() else [component]

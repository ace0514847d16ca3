"""The components of a Pyomo model. Each active one is of a type listed here, or is refused by name."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from pyomo.core import Block, Constraint, Objective, SOSConstraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from gossip_jax.errors import ModelError

Key: TypeAlias = tuple[str, Any]  # a component's full name and an index; far cheaper than the element's name

_READ = {"Block", "Var", "Constraint", "Objective", "SOSConstraint", "Suffix"}
# These demand nothing by themselves. Where an expression uses one, the reader judges it there.
_INERT = {
    *("Param", "Set", "RangeSet", "SetOf", "ContinuousSet", "Expression", "BooleanVar", "ExternalFunction"),
    *("BuildAction", "BuildCheck", "Port", "Connector", "IndexedComponent"),  # the last: an untyped Reference
}
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_nonlinear",
    "Connector": "core.expand_connectors",
    "DerivativeVar": "dae.collocation",
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "Integral": "dae.collocation",
    "LogicalConstraint": "core.logical_to_linear",
    "PiecewiseLinearFunction": "contrib.piecewise.convex_combination",
}


def _type_name(ctype: type) -> str:
    """Return the type's name, with its module if it is not Pyomo's, so that it cannot pass for Pyomo's."""
    return ctype.__name__ if ctype.__module__.startswith("pyomo.") else f"{ctype.__module__}.{ctype.__name__}"


def refusal(element: Any, ctype: type) -> ModelError:
    kind = _type_name(ctype)
    if kind in _TRANSFORMATIONS:
        remedy = f"transform it first, for example with TransformationFactory('{_TRANSFORMATIONS[kind]}')"
    elif isinstance(element, BlockData) and kind == f"{ctype.__module__}.{ctype.__name__}":
        remedy = "if it is a plain container, call reclassify_component_type(name, Block) on its parent"
    else:
        remedy = "write it with variables and algebraic constraints, or delete it"
    return ModelError(f"{ctype.__name__} {element.name} is not supported: {remedy}")


def check_components(model: Any) -> None:
    if not model.active:
        raise ModelError(f"block {model.name} is deactivated: activate it first")
    for block in model.block_data_objects(active=True):
        ctypes = block.collect_ctypes(descend_into=False)
        for ctype in sorted(ctypes, key=_type_name, reverse=True):  # a Disjunction before its Disjuncts
            kind = _type_name(ctype)
            if kind not in _READ and kind not in _INERT:
                for element in block.component_data_objects(ctype, active=True, descend_into=False):
                    if kind != "Integral" or not _is_discretised(element.parent_component()):
                        raise refusal(element, ctype)
        if _is_pending_complementarity(block):
            raise ModelError(
                f"Complementarity {block.name} was only marked for a complementarity solver: "
                f"transform it with TransformationFactory('{_TRANSFORMATIONS['Complementarity']}') instead"
            )


def _is_discretised(integral: Any) -> bool:
    return bool(integral.get_continuousset().get_discretization_info())


def _is_pending_complementarity(block: Any) -> bool:
    """Recognise what `mpec.nl` and `mpec.standard_form` leave: a plain block, and a marked row."""
    row = block.component("c")
    return row is not None and any(hasattr(row, a) for a in ("_complementarity", "_complementarity_type"))


def ancestors(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component


def is_within(component: Any, model: Any) -> bool:
    return any(block is model for block in ancestors(component))


def full_name(component: Any, model: Any) -> str:
    """Return the name within the model, or else that from the root, after `parent.` if that is taken."""
    if is_within(component, model):
        return component.getname(fully_qualified=True, relative_to=model)
    taken = model.find_component(component.parent_component().name) is not None
    return f"parent.{component.name}" if taken else component.name


def active(model: Any, ctype: type) -> dict[Key, Any]:
    """Return the active elements in declaration order, then those that only a Reference reaches."""
    own, referenced = _elements(model, model.component_objects(ctype, active=True))
    found = {key: element for key, element in own.items() if element.active}
    return _extended(found, (element for element in referenced if element.active), model)


def _elements(model: Any, components: Iterator[Any]) -> tuple[dict[Key, Any], list[Any]]:
    own: dict[Key, Any] = {}
    referenced = []
    for component in components:
        if component.is_reference():
            referenced += component.values()
        else:
            name = full_name(component, model)
            for index, element in component.items():
                _add(own, (name, index), element)
    return own, referenced


def _add(found: dict[Key, Any], key: Key, element: Any) -> None:
    if found.setdefault(key, element) is not element:
        raise ModelError(f"references reach two different components named {element.name}: rename one")


def _extended(found: dict[Key, Any], elements: Iterator[Any], model: Any) -> dict[Key, Any]:
    known = set(map(id, found.values()))
    for element in elements:
        if id(element) not in known:
            known.add(id(element))
            _add(found, (full_name(element.parent_component(), model), element.index()), element)
    return found


def variables(model: Any) -> dict[Key, Any]:
    """Return the model's scalar variables in declaration order, then those that it uses from elsewhere.

    It may use whatever it references, and any variable under the same root.
    """
    if not isinstance(model, BlockData):
        hint = ": write it with pyomo.environ, not pyomo.kernel" if "kernel" in type(model).__module__ else ""
        raise ModelError(f"expected a Pyomo model, got {type(model).__name__}{hint}")
    if not model.is_constructed():
        raise ModelError("the model is abstract: call create_instance first")
    blocks = [kind for kind in model.collect_ctypes() if issubclass(kind, Block) and kind is not Block]
    disjuncts = [kind for kind in blocks if _type_name(kind) == "Disjunct"]
    own, referenced = _elements(model, model.component_objects(Var, descend_into=(Block, *disjuncts)))
    outside = set(map(id, referenced)) - set(map(id, own.values())) if referenced else set()
    if not outside and model.parent_block() is None and blocks == disjuncts:
        return own
    root = model.model()
    usable = (x for x in _used(model) if id(x) in outside or (x.model() is root and x.ctype is Var))
    return _extended(own, usable, model)


def including(found: dict[Key, Any], chosen: list[Any], model: Any) -> dict[Key, Any]:
    """Add those of the chosen variables that lie under the model's root, even if nothing uses them."""
    root = model.model()
    under_root = (x for x in chosen if getattr(x, "ctype", None) is Var and x.model() is root)
    return _extended(found, under_root, model)


def _used(model: Any) -> Iterator[Any]:
    for objective in active(model, Objective).values():
        yield from identify_variables(objective.expr)
    for constraint in active(model, Constraint).values():
        for side in relation(constraint)[0]:
            yield from identify_variables(side)
    for ordered in active(model, SOSConstraint).values():
        yield from ordered.get_variables()


def relation(constraint: Any) -> tuple[list[Any], bool]:
    """Return the constraint's two or three members from least to greatest, and whether they are equal."""
    expression = getattr(constraint, "expr", None)
    if expression is None:  # a row of a MatrixConstraint
        members = [constraint.lower, constraint.body, constraint.upper]
        return (members[1:], True) if constraint.equality else (members, False)
    return list(expression.args), type(expression).__name__ == "EqualityExpression"

"""Write api.md from the docstrings of the public names: `python docs/make_api.py`."""

import dataclasses
import enum
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import gossip_jax

PAGE = Path(__file__).with_name("api.md")
HEADER = """# API reference

Every public name, with `import gossip_jax as gj`.
`python docs/make_api.py` writes this page from the docstrings."""


def signature(function: Any) -> str:
    """Without annotations, whose spelling depends on the versions of Python and NumPy."""
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name not in ("self", "cls")]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def description(thing: Any) -> str:
    return inspect.cleandoc(thing.__doc__ or "")


def members(cls: type) -> Iterator[str]:
    if issubclass(cls, enum.Enum):
        yield "Values: " + ", ".join(f"`{value.name}`" for value in cls) + "."
        return
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    if fields := fields or getattr(cls, "_fields", []):
        yield "Fields: " + ", ".join(f"`{name}`" for name in fields) + "."
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("gossip_jax")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")} - set(fields)
    lines = []
    for name in sorted(names):
        member = getattr(cls, name)
        if inspect.isroutine(member) or isinstance(member, property):
            call = "" if isinstance(member, property) else signature(member)
            text = " ".join(description(member).split())
            lines.append(f"- `{name}{call}`" + f": {text}" * bool(text))
    if lines:
        yield "\n".join(lines)


def section(module: ModuleType, prefix: str) -> Iterator[str]:
    yield from (f"## `{prefix}`", description(module))
    public = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    for name, thing in public.items():
        if inspect.isclass(thing):
            built = "__init__" in vars(thing) and not dataclasses.is_dataclass(thing)
            yield f"### `{prefix}.{name}{signature(thing) if built else ''}`"
            yield from (description(thing), *members(thing))
        elif callable(thing):
            yield from (f"### `{prefix}.{name}{signature(thing)}`", description(thing))
    for name, thing in public.items():
        if inspect.ismodule(thing):
            yield from section(thing, f"{prefix}.{name}")


def reference() -> str:
    return "\n\n".join(filter(None, [HEADER, *section(gossip_jax, "gj")])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

"""Options as AMPL's solvers take them: from the environment, and then from the arguments."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Any, get_args, get_origin, get_type_hints

from gossip_jax.cli.parser import literal, names
from gossip_jax.errors import OptionError
from gossip_jax.reporting.text import table
from gossip_jax.runtime import Options

# Pyomo sets the second. AMPL's `option` command and the shells can spell only the first.
_VARIABLES = ("gossip_jax_options", "gossip-jax_options")
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|\S+)""")
_SYNONYMS = {
    **dict.fromkeys(("timelim", "timelimit"), "time_limit"),
    **dict.fromkeys(("gap", "mipgap"), "rel_gap"),
    "outlev": "verbose",
    "solver": "subsolver",  # Pyomo renames it so in the environment
}
OWN_DEFAULTS: dict[str, Any] = {"verbose": True, "first_stage": None, "cache": True}  # beside `solve`'s
_TYPES = get_type_hints(Options) | {"first_stage": Collection[str]}


def _takes(name: str, *kinds: Any) -> bool:
    """Tell whether the option's declared type, or one of its alternatives, is among `kinds`."""
    declared = _TYPES.get(name)
    return any((get_origin(kind) or kind) in kinds for kind in (declared, *get_args(declared)))


def given_options(words: list[str]) -> dict[str, Any]:
    """Return the options from the environment and from the arguments, of which later ones win."""
    pairs = [pair for name in _VARIABLES for pair in _phrases(os.environ.get(name, ""), f"${name}")]
    # An argument that holds a whole phrase is already unquoted, and its value may have spaces.
    text = " ".join(re.sub(r"""^(\w+)=([^"'=]*\s[^"=]*)$""", r'\1="\2"', word) for word in words)
    options: dict[str, Any] = {}
    for word, value in [*pairs, *_phrases(text, "the arguments")]:
        name = _SYNONYMS.get(word.lower(), word.lower())
        if _takes(name, Collection):
            options[name] = names(value)
        elif name != "wantsol":  # the .sol file is always written
            options[name] = value if _takes(name, os.PathLike) else literal(value)
    if options.get("cache", True) not in (True, False):
        raise OptionError(f"cache is {options['cache']!r}; it must be 0 or 1")
    return options


def _phrases(text: str, origin: str) -> list[tuple[str, str]]:
    """Split text into phrases `name=value` or `name value`, with quotes around a value that has spaces."""
    pairs = []
    start = 0
    while (found := _PHRASE.match(text, start)) and found[2] != "=":
        value = found[2]
        start = found.end()
        pairs.append((found[1], value[1:-1] if value[0] == value[-1] and value[0] in "\"'" else value))
    if rest := text[start:].strip():
        raise OptionError(
            f"expected NAME=VALUE in {origin}, found {rest!r}; `gossip-jax -=` lists the options"
        )
    return pairs


def listing() -> str:
    """Return the table of the options, with their defaults and their other names."""
    defaults = {field.name: field.default for field in fields(Options)} | OWN_DEFAULTS
    rows = [
        (name, _shown(default), ", ".join(other for other, meant in _SYNONYMS.items() if meant == name))
        for name, default in defaults.items()
        if not _takes(name, Callable, Mapping, Any)  # no text can give those
    ]
    return table([("option", "default", "also called"), *rows])


def _shown(default: Any) -> str:
    return "none" if default in (None, ()) else str(int(default) if isinstance(default, bool) else default)

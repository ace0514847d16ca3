"""Options as AMPL's solvers take them: from the environment, and then from the arguments."""

import os
import re
from dataclasses import fields
from typing import Any

from gossip_jax.cli.parser import literal, names
from gossip_jax.errors import OptionError
from gossip_jax.reporting.text import table
from gossip_jax.runtime.options import Options

# Pyomo sets the second. AMPL's `option` command and the shells can spell only the first.
_VARIABLES = ("gossip_jax_options", "gossip-jax_options")
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|\S+)""")
_SYNONYMS = {
    **dict.fromkeys(("timelim", "timelimit"), "time_limit"),
    **dict.fromkeys(("gap", "mipgap"), "rel_gap"),
    "outlev": "verbose",
    "solver": "subsolver",  # Pyomo renames it so in the environment
}
_OWN = {"first_stage": None, "cache": True}  # beside those of `solve`, with their defaults
_LISTS = ("first_stage", "off")
_PYTHON_ONLY = ("callback", "comm", "start")


def given_options(words: list[str]) -> dict[str, Any]:
    """Later ones win."""
    pairs = [pair for name in _VARIABLES for pair in _phrases(os.environ.get(name, ""), f"${name}")]
    # An argument that holds a whole phrase is already unquoted, and its value may have spaces.
    text = " ".join(re.sub(r"""^(\w+)=([^"'=]*\s[^"=]*)$""", r'\1="\2"', word) for word in words)
    options: dict[str, Any] = {}
    for word, value in [*pairs, *_phrases(text, "the arguments")]:
        name = _SYNONYMS.get(word.lower(), word.lower())
        if name != "wantsol":  # the .sol file is always written
            options[name] = (
                names(value) if name in _LISTS else value if name == "checkpoint" else literal(value)
            )
    if options.get("cache", True) not in (True, False):
        raise OptionError(f"cache is {options['cache']!r}; it must be 0 or 1")
    return options


def _phrases(text: str, origin: str) -> list[tuple[str, str]]:
    """`name=value` or `name value`, with quotes around a value that has spaces."""
    pairs, start = [], 0
    while (found := _PHRASE.match(text, start)) and found[2] != "=":
        value, start = found[2], found.end()
        pairs.append((found[1], value[1:-1] if value[0] == value[-1] and value[0] in "\"'" else value))
    if rest := text[start:].strip():
        raise OptionError(
            f"expected NAME=VALUE in {origin}, found {rest!r}; `gossip-jax -=` lists the options"
        )
    return pairs


def listing() -> str:
    defaults = {field.name: field.default for field in fields(Options)} | {"verbose": True} | _OWN
    rows = [
        (name, _shown(default), ", ".join(other for other, meant in _SYNONYMS.items() if meant == name))
        for name, default in defaults.items()
        if name not in _PYTHON_ONLY
    ]
    return table([("option", "default", "also called"), *rows])


def _shown(default: Any) -> str:
    return "none" if default in (None, ()) else str(int(default) if isinstance(default, bool) else default)

"""`gossip-jax list`."""

import shutil
import sys
import textwrap
from argparse import Namespace

from gossip_jax.cli.exits import Exit
from gossip_jax.reporting.text import table
from gossip_jax.testlib.catalog import CASES

_NARROWEST = 20  # columns left for the description


def run(arguments: Namespace) -> Exit:
    """Print a line for each case if that fits, or if a program reads them. Otherwise fold the text."""
    rows = [(name, str(c.scenarios), c.description, ", ".join(c.options)) for name, c in CASES.items()]
    whole = table([("case", "scenarios", "description", "options"), *rows])
    width = shutil.get_terminal_size((80 if sys.stdout.isatty() else sys.maxsize, 0)).columns
    if max(map(len, whole.splitlines())) <= width:
        print(whole)
        return Exit.solved
    room = max(width - whole.index("description"), _NARROWEST)
    folded = [("case", "scenarios", "description")]
    for name, scenarios, description, options in rows:
        first, *rest = textwrap.wrap(description, room)
        if options:
            rest += textwrap.wrap(f"options: {options}", room)
        folded += [(name, scenarios, first), *(("", "", line) for line in rest)]
    print(table(folded))
    return Exit.solved

"""`gossip-jax list`."""

from argparse import Namespace

from gossip_jax.cli.exits import Exit
from gossip_jax.reporting.text import table
from gossip_jax.testlib.catalog import CASES


def run(arguments: Namespace) -> Exit:
    rows = [(name, str(c.scenarios), c.description, ", ".join(c.options)) for name, c in CASES.items()]
    print(table([("case", "scenarios", "description", "options"), *rows]))
    return Exit.solved

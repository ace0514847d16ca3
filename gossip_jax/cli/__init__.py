"""The `gossip-jax` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gossip_jax.cli.exits import Exit, explain
from gossip_jax.cli.parser import parser

# Each command's module is imported only when it runs, so that help and usage errors come at once.
_MODULES = {"solve": "solve", "list": "library", "info": "info", "bench": "bench.command"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may lie outside the locale's encoding
    try:
        arguments = parser().parse_args(argv)
        code = import_module(f"{__name__}.{_MODULES[arguments.command]}").run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader left, as `head` does; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = Exit.failed
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(error)
        print(f"gossip-jax: {message}", file=sys.stderr)
    return int(code)

"""The `gossip-jax` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gossip_jax.cli.exits import Exit, explain
from gossip_jax.cli.parser import parser
from gossip_jax.errors import OptionError
from gossip_jax.reporting.display import announce
from gossip_jax.runtime.detached import any_abandoned

# Each command's module is imported only when it runs, so that help and usage errors come at once.
_MODULES = {"solve": "solve", "list": "list_cases", "info": "info", "bench": "bench.command"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may lie outside the locale's encoding
    try:
        code = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader left, as `head` does; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = Exit.failed
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(error)
        print(f"gossip-jax: {message}", file=sys.stderr)
    if argv is None and any_abandoned():  # HiGHS still ignores a limit, and all outputs are written by now
        sys.stderr.flush()
        os._exit(code)
    return int(code)


def _run(words: list[str]) -> Exit:
    if not words:
        parser().print_help()
        return Exit.solved
    if "-AMPL" in words or words == ["-="]:
        return import_module(f"{__name__}.ampl").run(words)
    if words[0] not in _MODULES and os.path.isfile(words[0]):
        raise OptionError(f"to solve a file, write `gossip-jax solve {words[0]}`")
    arguments = parser().parse_args(words)
    if arguments.command == "solve" and not (arguments.quiet or arguments.mpi):
        announce(f"Loading {arguments.target}")
    return import_module(f"{__name__}.{_MODULES[arguments.command]}").run(arguments)

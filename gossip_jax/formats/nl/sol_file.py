"""The .sol file that answers an .nl file."""

from collections.abc import Sequence
from pathlib import Path

from gossip_jax.formats.nl.header import Header
from gossip_jax.formats.storage import replacing
from gossip_jax.runtime import Status

FAILURE = 500
# AMPL reads only the hundreds. A stalled search is a limit, since Pyomo takes 100 to 199 as optimal.
_CODES = {
    Status.optimal: 0,
    Status.infeasible: 200,
    Status.unbounded: 300,
    Status.stalled: 400,
    Status.interrupted: 401,
    Status.time_limit: 402,
    Status.node_limit: 403,
}
_FIRST_LIMIT = 400
_NO_POINT = 70  # added to a limit's code


def result_code(status: Status, has_point: bool) -> int:
    code = _CODES[status]
    return code + _NO_POINT if code >= _FIRST_LIMIT and not has_point else code


def write_solution(path: Path, header: Header, message: str, code: int, values: Sequence[float]) -> None:
    """Write a message of one line, and a value for each variable or for none. There are no dual values."""
    tolerance = [] if header.tolerance is None else [header.tolerance]
    options = header.options or (1, 1, 0)  # readers expect some
    counts = header.constraints, 0, header.variables, len(values)
    numbers = [len(options) + 2 * len(tolerance), *options, *counts, *tolerance, *map(float, values)]
    with replacing(path) as file:
        file.write("\n".join([message, "", "Options", *map(repr, numbers), f"objno 0 {code}", ""]).encode())

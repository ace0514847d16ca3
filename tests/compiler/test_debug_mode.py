"""In the debug mode a bad index is an error that names its line, on the CPU and on the emulated GPU."""

import os
import subprocess
import sys
import textwrap

from gossip_jax.compiler.dialects import DEBUG_VARIABLE

PROGRAM = """
import numpy as np
from engines import backend_for
from gossip_jax.kernels.gpu.emulator import Emulator
from gossip_jax.compiler.arguments import Record
from gossip_jax.compiler.entry_points import bound, kernel
from gossip_jax.compiler.layouts import FloatRows, Floats


class Item(Record):
    value: float


class Items(Record):
    each: list[Item]


@kernel
def touch(a: Floats, table: FloatRows, items: Items, way: int, k: int) -> None:
    if way == 0:
        a[0] = a[k]
    elif way == 1:
        table[k, 0] = 1.0
    elif way == 2:
        table[0, k] = 1.0
    elif way == 3:
        a[: k + 1] = 0
    elif way == 4:
        table[0][: k + 1] = a[1:]
    elif way == 5:
        a[1:3][k] = 1.0
    else:
        a[0] = items.each[k].value


@kernel
def outer(a: Floats, table: FloatRows, items: Items, way: int, k: int, first: int, last: int) -> int:
    touch(a, table, items, way, k)
    a[3] = 7.0
    return 0


def outcome(run, way, k):
    a, items, item = np.zeros(4), Items(), Item()
    items.each, item.value = [item], 1.0
    try:
        run(a, np.zeros((2, 5)), items, way, k)
    except IndexError as error:
        assert a[3] == 0
        return str(error).rpartition(".")[2]
    return "fine"


with backend_for(Emulator()) as backend:
    for run in lambda *given: bound(outer, *given)(0, 1), lambda *given: backend.gpu.attempt(outer, 1, given):
        for way, length in enumerate([4, 2, 5, 4, 3, 2, 1]):
            print(*(outcome(run, way, k) for k in (length - 1, length, -2)), sep=";")
"""


def test_every_kind_of_bad_index_is_caught(tmp_path):
    (script := tmp_path / "script.py").write_text(textwrap.dedent(PROGRAM))
    settings = {DEBUG_VARIABLE: "1", "GOSSIP_JAX_CACHE": "off", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, script], env=os.environ | settings, capture_output=True, text=True)
    lines = [f"fine;touch, line {line};touch, line {line}" for line in range(21, 34, 2)]
    assert done.stdout.splitlines() == 2 * lines, done.stderr

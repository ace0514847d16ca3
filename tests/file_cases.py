"""Small model files, and ways to see what was read from them without a solve."""

import struct
from pathlib import Path

import numpy as np

import gossip_jax as gj

# max 3x + 2y - z + 10, which is 24 at (4, 2, 2)
MPS = """\
NAME          SHOP
OBJSENSE
    MAX
ROWS
 N  GAIN
 L  ROOM
 G  LEAST
 E  LINK
COLUMNS
    X         GAIN      3              ROOM      1
    M1        'MARKER'                 'INTORG'
    Y         GAIN      2              ROOM      1
    Y         LINK      1
    M2        'MARKER'                 'INTEND'
    Z         GAIN      -1             LINK      -1
    Z         LEAST     1
RHS
    B         ROOM      6.5            LEAST     1
    B         GAIN      -10
RANGES
    R         LEAST     5
BOUNDS
 UP LIM       X         4
 UP LIM       Y         9
ENDATA
"""

# A newsvendor: order at 1, sell at 4. With demands 20, 60 and 90 it orders 60, at a cost of -140.
CORE = """\
NAME          NEWS
ROWS
 N  COST
 L  BUDGET
 L  STOCK
 L  DEMAND
COLUMNS
    ORDER     COST      1              BUDGET    1
    ORDER     STOCK     -1
    SOLD      COST      -4             STOCK     1
    SOLD      DEMAND    1
RHS
    B         BUDGET    100            DEMAND    50
ENDATA
"""
TIME = """\
TIME          NEWS
PERIODS
    ORDER     BUDGET                   NOW
    SOLD      STOCK                    LATER
ENDATA
"""
STOCH = """\
STOCH         NEWS
INDEP         DISCRETE
    B         DEMAND    20             LATER     0.25
    B         DEMAND    60             LATER     0.55
    B         DEMAND    90             LATER     0.2
ENDATA
"""

# max w + n/2, where w = x*y + 2x, subject to 1 <= x + y + n <= 4 and w <= 5. It is 5.5, with n = 1.
# Each record is a letter, the types of its fields in a binary file, and their values.
NL_HEADER = """\
g3 1 1 0\t# problem pair
 3 2 1 1 0\t# variables, constraints, objectives, ranges, equations
 1 1
 0 0
 2 2 2
 0 0 {arithmetic} 1
 0 1 0 0 0
 5 3
 0 0
 1 0 0 0 0
"""
NL_RECORDS = [
    *(("S", "iis", 0, 1, "stage"), ("", "ii", 2, 1), ("S", "iis", 5, 1, "weight"), ("", "id", 0, 0.5)),
    *(("V", "iii", 3, 1, 0), ("", "id", 0, 2.0), ("o", "i", 2), ("v", "i", 0), ("v", "i", 1)),
    *(("C", "i", 0), ("v", "i", 3), ("C", "i", 1), ("s", "h", 0)),
    *(("O", "ii", 0, 1), ("o", "i", 54), ("", "i", 3), ("v", "i", 3), ("l", "i", -7), ("n", "d", 7.0)),
    *(("d", "i", 1), ("", "id", 0, 1.0), ("x", "i", 1), ("", "id", 1, 0.25)),
    *(("r", ""), ("1", "d", 5.0), ("0", "dd", 1.0, 4.0)),
    *(("b", ""), ("0", "dd", 0.0, 2.0), ("0", "dd", 0.0, 2.0), ("0", "dd", 0.0, 3.0)),
    *(("k", "i", 2), ("", "i", 2), ("", "i", 4), ("J", "ii", 0, 2), ("", "id", 0, 0.0), ("", "id", 1, 0.0)),
    *(("J", "ii", 1, 3), ("", "id", 0, 1.0), ("", "id", 1, 1.0), ("", "id", 2, 1.0)),
    *(("G", "ii", 0, 3), ("", "id", 0, 0.0), ("", "id", 1, 0.0), ("", "id", 2, 0.5)),
]
NL = NL_HEADER.format(arithmetic=0) + "".join(
    f"{letter}{' ' * letter.isdigit()}{' '.join(map(str, values))}\n" for letter, _, *values in NL_RECORDS
)


def binary_nl(order="<"):
    content = b"b" + NL_HEADER.format(arithmetic=1 + (order == ">"))[1:].encode()
    for letter, kinds, *values in NL_RECORDS:
        if kinds.endswith("s"):
            name = values.pop().encode()
            kinds, values = f"{kinds[:-1]}i{len(name)}s", [*values, len(name), name]
        content += letter.encode() + struct.pack(order + kinds, *values)
    return content


def objective_nl(expression, bounds="0 -9 9"):
    """A file that minimises an expression of v0 and v1, given with spaces for line ends."""
    header = "g3 1 1 0 # test\n2 0 1 0 0\n0 1\n0 0\n0 2 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    return header + "O0 0\n" + expression.replace(" ", "\n") + f"\nb\n{bounds}\n{bounds}\n"


def written(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(name)


def read(name, content, **options):
    return gj.read(written(name, content), **options)


def read_set(stoch=STOCH, core=CORE, time=TIME, **options):
    written("news.cor", core)
    written("news.tim", time)
    return read("news.sto", stoch, **options)


def at(problem, *point):
    """The objective in the file's sense, and whether the point is feasible, in each scenario."""
    count = problem.scenarios
    cost, violation = problem.groups[0].check(np.arange(count), np.tile(np.array(point, float), (count, 1)))
    return (-cost if problem.maximize else cost).tolist(), (violation <= 1e-9).tolist()


def digest(problem):
    """Every number that decides the answer."""
    (group,) = problem.groups
    tables = group.lo, group.hi, group.integer, group.row_lo, group.row_hi, *group.rows, *group.objective
    probe = at(problem, *np.linspace(0.3, 1.7, group.lo.shape[1]))
    return problem.maximize, probe, [np.asarray(t).tolist() for t in (problem.probabilities, *tables)]

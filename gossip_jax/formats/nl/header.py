"""The ten lines of text that begin every .nl file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from gossip_jax.formats.source import Source, quoted

# For each line after the first: the fewest numbers that it may hold, and what they count.
_LINES = (
    (3, "variables, constraints and objectives"),
    (2, "nonlinear constraints and objectives"),
    (2, "network constraints"),
    (3, "nonlinear variables"),
    (2, "network variables and functions"),
    (5, "discrete variables"),
    (2, "nonzeros"),
    (2, "name lengths"),
    (5, "defined variables"),
)
_MOST = 6  # numbers on a line
LINES = 1 + len(_LINES)


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # AMPL's, which a .sol file must repeat
    tolerance: float | None  # likewise; it follows the options if the second is 3
    commented: bool
    byte_order: Literal["<", ">", "="]
    variables: int
    constraints: int
    objectives: int
    logical: int
    nonlinear_constraints: int
    nonlinear_in: tuple[int, int, int]  # variables: in constraints, in objectives, in both
    discrete_in: tuple[int, int, int]  # of these: in constraints only, in objectives only, in both
    binary: int  # among the linear variables
    integer: int  # likewise
    nonzeros: tuple[int, int]  # in the constraints' gradients, and in the objectives'
    defined: int

    def integers(self, objective: set[int]) -> list[int]:
        """The integer variables, which their places alone mark. `objective` holds those of its gradient."""
        constraints, objectives, both = self.nonlinear_in
        ends = [constraints, max(constraints, objectives), both]
        own = range(constraints, constraints + objectives - both)
        if objectives <= constraints and objectives > both:  # JuMP then puts the objective's own ones first
            ends[1] = objectives
        elif not self.commented and len(objective) == objectives and objective == {*range(both), *own}:
            ends[1] = own.stop  # unlike AMPL, JuMP does not count the constraints' ones among the objective's
        runs = [*zip(ends, self.discrete_in, strict=True), (self.variables, self.binary + self.integer)]
        return [k for end, count in runs for k in range(end - count, end)]

    def binaries(self) -> range:
        return range(self.variables - self.integer - self.binary, self.variables - self.integer)


def read_header(source: Source, lines: Iterator[str]) -> Header:
    first = next(lines, "").strip()
    if first[:1] not in ("g", "b"):
        raise source.damaged(
            f"an .nl file begins with g or b, not {quoted(first)}" if first else "it is empty"
        )
    options, tolerance = _options(source, first[1:].partition("#")[0].split())
    rows, commented = [], "#" in first
    for least, what in _LINES:
        line = next(lines, "")
        words = line.partition("#")[0].split()
        if len(words) < least or not all(map(_is_count, words)):
            raise source.damaged(f"expected the counts of {what}, found {quoted(line)}")
        rows.append([*map(int, words), *[0] * _MOST])
    sizes, nonlinear, _, places, machine, discrete, nonzeros, _, defined = rows
    if max(*sizes[:3], sum(defined)) > len(source.content):
        raise source.damaged("the header counts more than the file can hold, so it may be cut short", 2)
    if (
        max(places[:2]) + discrete[0] + discrete[1] > sizes[0]
        or not discrete[2] <= places[2] <= min(places[:2])
        or discrete[3] > places[0] - places[2]
        or discrete[4] > places[1] - places[2]
    ):
        raise source.damaged("the header's counts of nonlinear and discrete variables do not fit together", 7)
    if first[0] == "b" and machine[2] > 2:
        raise source.refused(
            f"binary arithmetic of kind {machine[2]} is not supported: write the file as text", 6
        )
    return Header(
        options=options,
        tolerance=tolerance,
        commented=commented,
        byte_order="<" if machine[2] == 1 else ">" if machine[2] == 2 else "=",
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        logical=sizes[5],
        nonlinear_constraints=nonlinear[0],
        nonlinear_in=(places[0], places[1], places[2]),
        discrete_in=(discrete[3], discrete[4], discrete[2]),
        binary=discrete[0],
        integer=discrete[1],
        nonzeros=(nonzeros[0], nonzeros[1]),
        defined=sum(defined),
    )


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19


def _options(source: Source, words: list[str]) -> tuple[tuple[int, ...], float | None]:
    count = int(words[0]) if words and _is_count(words[0]) else 0
    given = words[1 : 1 + count]
    if (words and not _is_count(words[0])) or not all(_is_count(word.removeprefix("-")) for word in given):
        raise source.damaged(
            f"expected AMPL's options after the first letter, found {quoted(' '.join(words))}"
        )
    options = tuple(map(int, given))
    return options, source.number([*words[1 + count :], "0"][0]) if options[1:2] == (3,) else None

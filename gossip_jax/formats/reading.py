"""`read`: a model file in, a `Problem` out."""

import difflib
import numbers
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.formats import kinds
from gossip_jax.formats.mps.meaning import as_program
from gossip_jax.formats.mps.parser import read_core
from gossip_jax.formats.nl.header import Header
from gossip_jax.formats.nl.reader import read_program
from gossip_jax.formats.nl.records import Records, opened
from gossip_jax.formats.program import Program
from gossip_jax.formats.smps import files
from gossip_jax.formats.smps.reader import read_set
from gossip_jax.formats.source import Refusal, Source, split_name
from gossip_jax.model.problem import Problem


def read(
    path: str | os.PathLike[str],
    first_stage: Iterable[str] | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
) -> Problem:
    """Read an .nl file, an MPS file, or a two-stage SMPS set by any of its files. Each may be gzipped.

    `first_stage` names the first-stage variables of an .nl or MPS file; "x" stands for every "x[...]" too.
    `scenarios` draws a sample of that size, from `seed`, in place of an SMPS set's whole distribution.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read takes a file's path, not a {type(path).__name__}")
    for name, value, least in (("scenarios", 1 if scenarios is None else scenarios, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
            raise OptionError(f"{name} is {value!r}; it must be an integer of at least {least}")
    path = Path(path)
    kind = kinds.kind(path)
    if kind == "SMPS" and first_stage is not None:
        raise OptionError(f"{path} takes no first_stage: an SMPS set's time file gives it")
    if kind != "SMPS" and scenarios is not None:
        raise OptionError(f"{path} has no distribution to draw scenarios from; only an SMPS set has")
    with _naming(path):
        if kind == "SMPS":
            return _stochastic(path, scenarios, seed)
        source = Source(path)
        program = read_program(source, *opened(source)) if kind == "NL" else _mps(source)
        return _flat(path, program, first_stage)


def read_nl(source: Source, header: Header, records: Records, first_stage: Iterable[str] | None) -> Problem:
    """An .nl file whose header has been read."""
    with _naming(source.path):
        return _flat(source.path, read_program(source, header, records), first_stage)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Faults that are found in the model as a whole get the file's name too."""
    try:
        yield
    except ModelError as error:
        if isinstance(error, Refusal):
            raise
        raise ModelError(f"{path}: {error}") from None


def _flat(path: Path, program: Program, first_stage: Iterable[str] | None) -> Problem:
    if first_stage is not None:
        program.stage_hint = _chosen(path, [x.name for x in program.inputs], first_stage)
    return program.flat()


def _mps(source: Source) -> Program:
    core = read_core(source)
    return as_program(core, core.name or split_name(source.path)[0], core.columns)


def _stochastic(path: Path, sample: int | None, seed: int) -> Problem:
    core, first, probabilities, names = read_set(files.find(path), sample, seed)
    order = sorted(core.columns, key=lambda column: column not in first)
    program = as_program(core, core.name or split_name(path)[0], order)
    return program.staged(len(first), probabilities, names or list(map(str, range(len(probabilities)))))


def _chosen(path: Path, names: Sequence[str], wanted: Iterable[str]) -> tuple[str, ...]:
    families = defaultdict(list)
    for name in names:
        families[name].append(name)
        if indexed := re.fullmatch(r"(.+)(\[[^\[]*\]|\([^(]*\))", name):
            families[indexed[1]].append(name)
    chosen = set()
    for name in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        if not isinstance(name, str) or name not in families:
            close = difflib.get_close_matches(str(name), families, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"its names begin with {', '.join(names[:3])}"
            raise OptionError(f"first_stage names {name!r}, which is no variable of {path}; {hint}")
        chosen.update(families[name])
    return tuple(name for name in names if name in chosen)

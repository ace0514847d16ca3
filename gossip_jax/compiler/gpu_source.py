"""A launchable kernel as one program for a GPU, with all that it calls and the loop of one thread."""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from gossip_jax.compiler import entry_points, machine
from gossip_jax.compiler.arguments import Workspace
from gossip_jax.compiler.dialects import Dialect
from gossip_jax.compiler.layouts import words_of
from gossip_jax.compiler.routines import Elementwise, define_dispatcher
from gossip_jax.compiler.translation import Translation, symbol

THREAD = "thread"
_LAUNCH_WORDS = ["i64 %count", "i64 %length", "i64 %threads", "ptr %tally"]
# Thread t takes the runs t, t + threads, and so on, and adds what the kernel returns to the tally.
_THREAD_LOOP = """define internal void @{name}(i64 %t, {parameters}) nounwind {{
start:
%idle = icmp sge i64 %t, %threads
br i1 %idle, label %done, label %prepare
prepare:
{preparations}
%origin = mul i64 %t, %length
%leap = mul i64 %threads, %length
br label %test
test:
%first = phi i64 [%origin, %prepare], [%next, %run]
%more = icmp slt i64 %first, %count
br i1 %more, label %run, label %done
run:
%end = add i64 %first, %length
%short = icmp slt i64 %count, %end
%last = select i1 %short, i64 %count, i64 %end
%result = call i64 @"{kernel}"({arguments}, i64 %first, i64 %last)
%before = atomicrmw add ptr %tally, i64 %result monotonic
%next = add i64 %first, %leap
br label %test
done:
ret void
}}"""


class GpuSource(NamedTuple):
    """A program's text, whose function `THREAD` takes the thread's number and then the `parameters`.

    Those are the words of the kernel's arguments but the last two; the number of lanes, the length of a run
    and the number of threads; and the address of the tally. For a workspace they have the address of a table
    of each thread's address.
    """

    text: str
    parameters: list[str]  # each with its type
    written: list[bool]  # for each word of the kernel's arguments: it may write to the array there


def _translate(module: dict[str, str], function: Any, dialect: Dialect) -> list[bool]:
    """Add a function and every kernel that it reaches. Return through which of its words it may write."""
    definitions = functools.cache(entry_points.definitions)

    @functools.cache
    def written(own: Any) -> list[bool]:
        translation = Translation(module, own, definitions(own.__module__)[own], dialect)
        origins = translation.code.written
        for callee, words in translation.calls:
            origins.update(itertools.compress(words, written(callee)))
        return [word in origins for word in translation.words]

    return written(function)


def source(function: Any, routines: Sequence[Elementwise], dialect: Dialect) -> GpuSource:
    """Write the program of a kernel that returns a whole number and calls only these routines."""
    module: dict[str, str] = {}
    with machine.writing:
        written = _translate(module, function.__wrapped__, dialect)
        define_dispatcher(module, routines, dialect)
    parameters = []
    preparations = []
    arguments = []
    words = [word for kind in function.kinds[:-2] for word in words_of(kind, dialect)]
    for k, (form, role) in enumerate(words):
        parameters.append(f"{form} %a{k}")
        if isinstance(role, type) and issubclass(role, Workspace):
            preparations += [f"%p{k} = getelementptr ptr, ptr %a{k}, i64 %t", f"%w{k} = load ptr, ptr %p{k}"]
            arguments.append(f"ptr %w{k}")
        else:
            arguments.append("i64 1" if role == "step" else parameters[-1])
    parameters += _LAUNCH_WORDS
    loop = _THREAD_LOOP.format(
        name=THREAD,
        parameters=", ".join(parameters),
        preparations="\n".join(preparations),
        kernel=symbol(function),
        arguments=", ".join(arguments),
    )
    parts = [re.sub(r"^define +(internal )?", "define internal ", part) for part in module.values()]
    return GpuSource("\n".join([*parts, loop]), parameters, written)

"""The progress of a solve: live on a terminal or in a notebook, plain lines in a log."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from typing import NamedTuple, TypeAlias

from gossip_jax.reporting.text import number, percent, printable
from gossip_jax.runtime import Progress


class News(NamedTuple):
    """The state of a series of solves."""

    seconds: float
    text: str
    phase: str = ""


Show: TypeAlias = Callable[[Progress | News], None]

_LIVE_SECONDS = 0.2  # between redraws
_LOG_SECONDS = 5.0  # between lines


@contextmanager
def display(verbose: bool | None, name: str, checkpoint: str | os.PathLike | None = None) -> Iterator[Show]:
    """Yield a function to call as often as is convenient. The last state is always shown."""
    origin = f", resuming from {checkpoint}" if checkpoint is not None and os.path.exists(checkpoint) else ""
    screen, interval = _choose(verbose, printable(f"Solving {name}{origin}"))
    with screen as show:
        pending: Progress | News | None = None  # the latest state, if it has not been shown
        shown_at = -math.inf
        phases = set()

        def update(progress: Progress | News) -> None:
            nonlocal pending, shown_at
            pending = progress
            if progress.seconds - shown_at >= interval or progress.phase not in phases:
                phases.add(progress.phase)
                pending = None
                shown_at = progress.seconds
                show(progress)

        try:
            yield update
        finally:
            if pending is not None:
                show(pending)


@contextmanager
def display_on_demand(verbose: bool | None, name: str) -> Iterator[Show]:
    """Yield a display that appears only at its first call, for work that is usually too brief to report."""
    with ExitStack() as stack:
        opened = cache(lambda: stack.enter_context(display(verbose, name)))
        yield lambda progress: opened()(progress)


def announce(news: str) -> None:
    """Tell a person at a terminal what the wait before the first progress is for."""
    if _on_terminal():
        with suppress(OSError):
            print(printable(news), file=sys.stderr, flush=True)


def _text(progress: Progress | News, separator: str = "\n" + " " * 10) -> str:
    if isinstance(progress, News):
        return f"{progress.seconds:6.1f} s  {progress.text}"
    return (
        f"{progress.seconds:6.1f} s  bound {number(progress.bound):<11}  "
        f"incumbent {number(progress.objective):<11}  gap {percent(progress.gap):<8}{separator}"
        f"{printable(progress.phase)}, {progress.nodes:,} nodes"
    )


def _choose(verbose: bool | None, title: str) -> tuple[AbstractContextManager[Show], float]:
    """Return the display that suits the surroundings, and the seconds between its updates."""
    silence = nullcontext(lambda progress: None), math.inf
    if verbose is not None and not verbose:
        return silence
    if _in_notebook():
        return _notebook(title), _LIVE_SECONDS
    terminal = _on_terminal()
    if terminal and os.environ.get("TERM") not in ("dumb", "unknown"):
        return _terminal(title), _LIVE_SECONDS
    return (_log(title), _LOG_SECONDS) if verbose or terminal else silence


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # absent or closed
        return False


@contextmanager
def _log(title: str) -> Iterator[Show]:
    heading = [title]  # held back, so that a solve refused at once prints nothing

    def show(progress: Progress | News) -> None:
        with suppress(OSError, ValueError):  # a closed pipe or a full disk must not end the solve
            print(*heading, _text(progress, "  "), sep="\n", file=sys.stderr, flush=True)
        heading.clear()

    yield show


@contextmanager
def _terminal(title: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(file=sys.stderr)
    # Redirection keeps a callback's prints above the display, but would steal a piped standard output.
    live = Live(console=console, auto_refresh=False, redirect_stdout=sys.stdout.isatty())

    def show(progress: Progress | News) -> None:
        with suppress(OSError):  # the terminal may be gone
            live.update(Text(_text(progress)), refresh=True)

    console.print(Text(title, style="bold"))
    live.start()
    try:
        yield show
    finally:
        with suppress(OSError):
            live.stop()


@contextmanager
def _notebook(title: str) -> Iterator[Show]:
    from IPython.display import display as output

    handle = output({"text/plain": title}, raw=True, display_id=True)
    yield lambda progress: handle.update({"text/plain": f"{title}\n{_text(progress)}"}, raw=True)

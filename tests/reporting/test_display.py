import io
import sys
import threading
from types import SimpleNamespace

import pytest
from workflow_cases import HOSTILE

import gossip_jax as gj
from gossip_jax.reporting.display import display


class Terminal(io.StringIO):
    def isatty(self):
        return True


def report(verbose):
    """Twelve seconds in two phases, with the bound rising to 1,199."""
    threads = threading.active_count()
    with display(verbose, HOSTILE) as update:
        for k in range(1200):
            update(gj.Progress(k / 100, "primal" if k % 2 else "master", 2000.0 if k else None, float(k), k))
        assert threading.active_count() == threads


def test_a_log_gets_a_few_plain_lines(capsys):
    report(True)
    out, err = capsys.readouterr()
    title, *lines = err.splitlines()
    assert not out and "\x1b" not in err and "\r" not in err
    assert title.startswith("Solving [/bold] <script>")
    assert [line.split()[0] for line in lines] == ["0.0", "0.0", "5.0", "10.0", "12.0"]
    assert " ".join(lines[-1].split()) == "12.0 s bound 1199 incumbent 2000 gap 40.1% primal, 1,199 nodes"


@pytest.mark.parametrize(
    ("verbose", "stream"), [(None, io.StringIO), (False, io.StringIO), (False, Terminal)]
)
def test_silence(verbose, stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    report(verbose)
    assert not sys.stderr.getvalue()


def test_a_terminal_is_redrawn(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("os.environ", {"TERM": "xterm", "COLUMNS": "120"})
    report(None)
    text = terminal.getvalue()
    assert sys.stderr is terminal
    assert "[/bold]" in text and "\x1b[2J" not in text and "bound 1199" in text
    assert text.count("\x1b[1A") > 50 and text.endswith("\x1b[?25h")  # redrawn in place; the cursor is back


def test_a_notebook_gets_one_output_of_plain_text(monkeypatch):
    outputs, updates = [], []

    def output(bundle, **settings):
        outputs.append(bundle)
        return SimpleNamespace(update=lambda bundle, raw: updates.append(bundle))

    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=output))
    report(None)
    assert len(outputs) == 1 and 50 < len(updates) < 70
    assert list(updates[-1]) == ["text/plain"] and "bound 1199" in updates[-1]["text/plain"]


def test_a_closed_log_does_not_end_the_solve(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    sys.stderr.close()
    report(True)

"""The code in the README, the manual and examples/ runs as they say, and their links lead somewhere."""

import inspect
import io
import re
import runpy
import sys
from collections import defaultdict
from dataclasses import fields
from decimal import Decimal
from pathlib import Path

import pytest

from gossip_jax import tolerances
from gossip_jax.cli.parser import parser
from gossip_jax.runtime.options import Options

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Code, and its output if that follows. A ```py block is a call's form, with names that the reader supplies.
BLOCK = re.compile(r"^```python\n(.*?)^```(?:\s+```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\d.-])(-?\d+\.?\d*(?:e[-+]?\d+)?)(?!\d)")


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def agrees(printed, shown):
    """Words must be equal, and numbers to the last digit shown or 0.1%. `...` stands for any text."""
    parts = [NUMBER.split(part) for part in " ".join(shown.split()).split("...")]
    words = [[r"\s*".join(map(re.escape, word.split())) for word in part[::2]] for part in parts]
    pattern = r".*?".join(rf"\s*{NUMBER.pattern}\s*".join(part) for part in words)
    found = re.fullmatch(pattern, " ".join(printed.split()))
    return found is not None and all(
        float(ours) == pytest.approx(float(number), rel=1e-3, abs=0.5 * 10.0 ** Decimal(number).as_tuple()[2])
        for ours, number in zip(found.groups(), (n for part in parts for n in part[1::2]), strict=True)
    )


@pytest.mark.parametrize(
    ("printed", "shown", "verdict"),
    [
        ("optimal 49.99999 [1. 0.]", "optimal 50 [1. 0.]", True),
        ("a 3.14159 b\nc 7", "a 3.14 ... 7", True),
        ("50.0", "20", False),
        ("3.2", "3.14", False),
        ("-6", "6", False),
        ("stalled 5", "optimal 5", False),
        ("5 6", "5", False),
        ("56", "5 6", False),
    ],
)
def test_outputs_are_compared(printed, shown, verdict):
    assert agrees(printed, shown) == verdict


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda page: page.name)
def test_the_blocks_of_a_page_run_in_order_and_print_what_it_says(page, scratch):
    """A `print` shows its output in a comment, up to any "; ", or else in a ```text block after the code."""
    text, printed = read(page), defaultdict(io.StringIO)

    def record(*values, **options):
        print(*values, **options, file=printed[inspect.currentframe().f_back.f_lineno])

    names = {"__name__": "__main__", "print": record}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a failure gives the page's line
        exec(compile(padding + block[1], page, "exec"), names)
        rest = ""
        for line, output in printed.items():
            if comment := text.splitlines()[line - 1].partition("  # ")[2]:
                assert agrees(output.getvalue(), comment.partition("; ")[0]), f"{page.name}:{line}"
            else:
                rest += output.getvalue()
        assert agrees(rest, block[2] or ""), f"{page.name}:{len(padding)} prints what the page does not show"
        printed.clear()


def test_the_api_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
    current = read(script["PAGE"]) == script["reference"]()
    assert current, "run `python docs/make_api.py`"


PRINTED = {
    "convergence": "... Expect clustering ... order 1.0 ... Expect no clustering ... order 2.0 ...",
    "pid_tuning": "controller: optimal ... objective 0.547 ... simulated cost: 0.547",
    "plant": "plant: optimal ... built [1 0 1] ... objective 16.81 ...",
    "pyomo_blending": "model: optimal ... tank 100 ... objective 147.3 ... high: blend 30 sour with 40 sweet",
    "questions": "... cost of 16.81 ... costs 17.0, ... would cost 1.2 to 1.2 more ... save 2.3 to ...",
    "reachable_set": "t = 1.00: widths of the samples [0.052 0.027], bounds [0.052 0.027] ...",
    "verify_network": "intervals: ... proven in ... boxes best bounds: 93% proven in ... boxes",
    "surrogate": "surrogate: optimal ... size 1.7 ... objective 3.80 ...",
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_prints_its_answer(script, scratch, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert agrees(capsys.readouterr().out, PRINTED[script.stem])


def links(page):
    """Return the file and the heading of each link that stays in the project."""
    prose = re.sub(r"```.*?```|`[^`]*`", "", read(page), flags=re.DOTALL)
    found = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose)
    return [(page.parent / name if name else page, heading) for name, heading in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    for page in [*PAGES, ROOT / "CHANGELOG.md"]:
        for target, heading in links(page):
            assert target.exists(), f"{page.name} links to {target.name}"
            assert not heading or heading in anchors(target), f"{page.name} links to {target.name}#{heading}"


def test_the_readme_lists_every_page():
    assert set(ROOT.glob("docs/*.md")) <= {target for target, _ in links(ROOT / "README.md")}


def test_every_option_is_documented():
    shown = set(re.findall(r"`(\w+)[`=]", read(ROOT / "docs" / "options.md")))
    assert {field.name for field in fields(Options)} <= shown


@pytest.mark.parametrize("command", ["solve", "bench"])
def test_every_flag_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    assert flags
    assert flags <= set(re.findall(r"--[\w-]+", read(ROOT / "docs" / "cli.md")))


def test_the_table_of_tolerances_is_true():
    listed = re.findall(r"^\| `([A-Z_]+)` \| (\S+) \|", read(ROOT / "docs" / "guarantees.md"), re.MULTILINE)
    assert listed
    for name, value in listed:
        assert getattr(tolerances, name) == float(value)

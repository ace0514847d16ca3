"""Files as people save them give the clean file's model. Damaged and oversized ones give a message."""

import gzip
import os
import random
import re

import pytest
from file_cases import (
    CORE,
    MPS,
    NL,
    STOCH,
    TIME,
    at,
    binary_nl,
    digest,
    objective_nl,
    read,
    read_set,
    written,
)

import gossip_jax as gj
from gossip_jax.formats import source
from gossip_jax.formats.nl import expressions

RICH_MPS = MPS.replace(
    "ENDATA", " SC LIM Z 7\nQUADOBJ\n X Y 1\nQCMATRIX ROOM\n X X 1\nSOS\n S1 s\n X 1\n Y 2\nENDATA"
)
TREE = "STOCH\nSCENARIOS\n SC a ROOT .5 LATER\n B DEMAND 20\n SC b a .5 LATER\n UP LIM SOLD 9\nENDATA\n"
MIXED = STOCH.replace("ENDATA", "BLOCKS\n BL D LATER .5\n SOLD COST -3 STOCK 2\n BL D LATER .5\nENDATA")
FILES = {
    "m.mps": RICH_MPS.encode(),
    "m.nl": NL.encode(),
    "binary.nl": binary_nl(),
    "news.cor": CORE.encode(),
    "news.tim": TIME.encode(),
    "news.sto": MIXED.encode(),
    "news_tree.sto": TREE.encode(),
}
SAVED = {
    "crlf": lambda text, _: text.replace("\n", "\r\n"),
    "cr": lambda text, _: text.replace("\n", "\r"),
    "mark": lambda text, _: text.encode("utf-8-sig"),
    "utf-16": lambda text, _: text.encode("utf-16"),
    "tabs": lambda text, _: re.sub(" +", "\t", text),
    "blank lines": lambda text, _: "\n" + text.replace("\n", " \n\t\n"),
    "comments": lambda text, mark: (f"{mark} été\n" + text.replace("\n", f"\n{mark}été\n")).encode("latin-1"),
    "indented": lambda text, _: " " + text.replace("\n", "\n "),
    "no last newline": lambda text, _: text.rstrip(),
    "gzip": lambda text, _: gzip.compress(text.encode()),
}
WORDS = b"0 1 -1 2 3 7 99999999999 1e308 -1e400 1e-320 nan .5".split()
WORDS += b"x * $ RHS ENDATA o54 o64 o35 o5 v0 \xff \x00".split()
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 200))


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("name", [name for name in FILES if name != "binary.nl"])
def test_a_file_as_people_save_it(name, how):
    read_set()
    clean = digest(read(name, FILES[name]))
    os.remove(name)
    saved = SAVED[how](FILES[name].decode(), "#" if name.endswith(".nl") else "*")
    assert digest(read(name + ".gz" * (how == "gzip"), saved)) == clean


def test_mps_and_smps_in_lower_case():
    assert digest(read("M.MPS", RICH_MPS.lower())) == digest(read("m.mps", RICH_MPS))
    assert digest(read_set(MIXED.lower(), CORE.lower(), TIME.lower())) == digest(read_set(MIXED))


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_is_refused(name):
    read_set()
    content = FILES[name].rstrip()
    last = content.rindex(b" ") if name == "m.nl" else len(content)  # nothing can tell 0.5 from 0. there
    for end in range(0, last, 3):
        with pytest.raises(gj.GossipError, match=f"^{name}"):
            read(name, content[:end])


def mutated(content, rng):
    """With a byte, a word or a line replaced, dropped or repeated."""
    parts = re.findall(rng.choice([rb"(?s).", rb"\S+|\s+", rb"-?[\d.]+|(?s:.)", rb"[^\n]*\n?"]), content)
    k, other = rng.randrange(len(parts)), rng.choice(parts)
    parts[k] = rng.choice(
        [b"", other, other + parts[k], rng.choice(WORDS), rng.choice(WORDS), rng.randbytes(1)]
    )
    return b"".join(parts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file_is_read_or_refused_by_name(name):
    read_set()
    rng, refusals = random.Random(name), 0
    for _ in range(ROUNDS):
        content = FILES[name]
        for _ in range(rng.choice([1, 1, 2, 4])):
            content = mutated(content, rng)
        try:
            read(name, content)
        except gj.GossipError as error:
            assert str(error).startswith(name[:4]), content
            refusals += 1
    assert 0 < refusals < ROUNDS


def test_limits_on_size(monkeypatch):
    with pytest.raises(gj.StorageError, match="line 1: the line is longer than the limit of 65,536"):
        read("m.mps", "*" * 70_000 + "\n" + MPS)
    monkeypatch.setattr(source, "MAX_BYTES", 500)
    with pytest.raises(gj.StorageError, match="larger than the limit of 500 bytes"):
        read("m.mps", MPS)
    with pytest.raises(gj.StorageError, match="decompresses to more than the limit of 500 bytes"):
        read("m.mps.gz", gzip.compress(MPS.encode()))


@pytest.mark.parametrize(("name", "line"), [("m.mps", ""), ("m.mps", "*"), ("m.mps", " $"), ("m.nl", "#")])
def test_a_file_of_little_but_blank_lines_or_comments_is_refused_early(name, line, monkeypatch):
    monkeypatch.setattr(source, "MAX_SKIPPED", 1000)
    filler = f"{line}\n".encode()
    assert digest(read(name, filler * 1000 + FILES[name])) == digest(read(name, FILES[name]))
    with pytest.raises(gj.ModelError, match=r"line 1001: nearly all lines are blank or comments"):
        read(f"{name}.gz", gzip.compress(filler * 100_000 + FILES[name]))
    monkeypatch.setattr(source, "MAX_SKIPPED", 10)
    spaced = FILES[name].replace(b"\n", b"\n" + 2 * filler)
    assert digest(read(name, spaced)) == digest(read(name, FILES[name]))


def test_deep_nesting_needs_no_recursion_but_has_a_limit(monkeypatch):
    assert at(read("m.nl", objective_nl("o0 v1 " * 5000 + "v0")), 0.5, 2)[0] == [10_000.5]
    with pytest.raises(gj.ModelError, match="line 12: conditionals are nested deeper than the limit of 100"):
        read("if.nl", objective_nl("o35 v0 v1 " * 101 + "v0"))
    monkeypatch.setattr(expressions, "MAX_DEPTH", 100)
    with pytest.raises(
        gj.ModelError, match="line 212: the expression is nested deeper than the limit of 100"
    ):
        gj.read("m.nl")


def test_what_is_no_model_file():
    os.mkdir("folder.nl")
    written("m.lp", "min: x")
    written("m.nl.gz", gzip.compress(NL.encode())[:-9])
    causes = {
        "folder.nl": "folder",
        "m.lp": "must end in .nl",
        "m.nl.gz": "damaged",
        "absent.cor": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(gj.StorageError, match=f"cannot read {name}: .*{cause}"):
            gj.read(name)

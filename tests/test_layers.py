"""Imports run one way, from higher layers to lower ones. Lazy imports and those for types count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gossip_jax"
LAYERS = (  # lowest first; those that share a layer do not import each other
    ("errors", "tolerances"),
    ("runtime",),
    ("compiler", "operations", "dual"),
    ("model",),
    ("formats", "lifted", "engine"),
    ("kernels",),
    ("solvers", "nlp"),
    ("presolve",),
    ("checkpoints", "forest"),
    ("methods",),
    ("reporting",),
    ("result",),
    ("solving",),
    ("bounding",),
    ("scenarios",),
    ("stochastic",),
    ("analysis", "testlib"),
    ("",),  # the top package, which only gathers the public names
    ("cli",),
    ("__main__",),
)
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def import_graph(package: Path) -> dict[str, set[str]]:
    """For each module of `package`, the modules of it that it imports, all named from inside the package."""
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix("__init__").rstrip("."): path
        for path in package.rglob("*.py")
    }
    graph: dict[str, set[str]] = {name: set() for name in paths}
    for name, path in paths.items():
        for target in _imported(path, package):
            top, _, inner = target.partition(".")
            if top == package.name:
                graph[name].add(inner if inner in paths else inner.rpartition(".")[0])
    return graph


def _imported(path: Path, package: Path) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(package.parent).parts[: -node.level] if node.level else ()
            names += [".".join(filter(None, (*base, node.module, alias.name))) for alias in node.names]
    return names


def upward_imports(graph: dict[str, set[str]]) -> list[str]:
    return sorted(
        f"{module} imports {target or 'the top package'}"
        for module, targets in graph.items()
        for target in targets
        if (home := module.partition(".")[0]) != (away := target.partition(".")[0])
        and HEIGHT[away] >= HEIGHT[home]
    )


def circle(graph: dict[str, set[str]]) -> list[str]:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


@pytest.fixture(scope="module")
def graph():
    return import_graph(PACKAGE)


def test_imports_run_downwards(graph):
    assert not upward_imports(graph)


def test_no_files_import_each_other_in_a_circle(graph):
    assert not circle(graph)


def test_the_core_names_no_step(graph):
    importers = {module for module, targets in graph.items() if any(".steps." in name for name in targets)}
    assert {module for module in importers if ".steps." not in module} == {"methods.presets"}


def test_few_modules_are_loose():
    assert len(list(PACKAGE.glob("[!_]*.py"))) <= 5


def test_lazy_and_relative_imports_are_seen(tmp_path):
    package = tmp_path / "sample"
    (package / "model").mkdir(parents=True)
    (package / "model" / "graph.py").write_text("def late():\n    from ..solving import solve\n")
    (package / "solving.py").write_text("from sample.model import graph\n")
    found = import_graph(package)
    assert upward_imports(found) == ["model.graph imports solving"]
    assert set(circle(found)) == {"model.graph", "solving"}

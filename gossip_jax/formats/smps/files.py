"""Finding the three files of a set from any one of them, or from an index that lists them."""

from pathlib import Path
from typing import NamedTuple

from gossip_jax.errors import StorageError
from gossip_jax.formats.source import SourceFile, neighbours, quoted, split_name

ROLES = {
    **dict.fromkeys((".cor", ".core", ".mps"), "core"),
    **dict.fromkeys((".tim", ".time"), "time"),
    **dict.fromkeys((".sto", ".stoc", ".stoch"), "stoch"),
}
INDEX = ".smps"


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def is_core(path: Path) -> bool:
    """Tell whether an .mps file is the core of a set, and not a model of its own."""
    found = _with_stem(neighbours(path), split_name(path)[0])
    return len(found) == len(Files._fields) and split_name(found["core"])[1] == ".mps"


def find(path: Path) -> Files:
    stem, suffix = split_name(path)
    if suffix == INDEX:
        return _listed(path)
    if not path.exists():
        raise StorageError(f"cannot read {path}: there is no such file")
    folder = neighbours(path)
    own = {ROLES[suffix]: path}
    found = _with_stem(folder, stem) | own
    if len(found) == len(Files._fields):
        return Files(**found)
    indexes = [file for file in folder if split_name(file)[1] == INDEX and _lists(file, path)]
    if len(indexes) > 1:
        names = ", ".join(index.name for index in indexes)
        raise StorageError(f"{path} belongs to several sets; name one of {names}")
    if indexes:
        return _listed(indexes[0])
    for end in reversed(range(1, len(stem))):  # one core may serve many: farm.cor and farm_100.sto
        if "stoch" in own and stem[end] in "._-":
            found = _with_stem(folder, stem[:end]) | found
    if missing := [role for role in Files._fields if role not in found]:
        wanted = " and ".join(f"{role} file {stem}.{role[:3]}" for role in missing)
        raise StorageError(f"{path}: cannot find its {wanted}; or list the three files in a {INDEX} file")
    return Files(**found)


def _with_stem(folder: list[Path], stem: str) -> dict[str, Path]:
    """Return the files by role. A stem in another letter case serves if the exact one does not."""
    found: dict[str, Path] = {}
    for file in sorted(folder, key=lambda file: (split_name(file)[0] != stem, split_name(file)[1])):
        own, suffix = split_name(file)
        if own.lower() == stem.lower() and suffix in ROLES:
            found.setdefault(ROLES[suffix], file)
    return found


def _lists(index: Path, path: Path) -> bool:
    try:
        return path in _listed(index)
    except StorageError:  # another set's fault
        return False


def _listed(index: Path) -> Files:
    """Read an index, which names a file on each line. Their suffixes give the roles, or else their order."""
    source = SourceFile(index)
    found: dict[str, Path] = {}
    for line in source.lines():
        name = line.strip()
        if name[0] in "*#":
            continue
        if len(found) == len(Files._fields):
            raise source.damaged(f"{quoted(name)} is a fourth file; a set has three")
        path = index.parent / name
        role = ROLES.get(split_name(path)[1], Files._fields[len(found)])
        if role in found:
            raise source.damaged(f"{quoted(name)} is a second {role} file")
        spellings = (path.name.lower(), path.name.lower() + ".gz")
        matches = [file for file in neighbours(path) if file.name.lower() in spellings]
        if not matches:
            raise source.damaged(f"there is no file {quoted(name)}")
        found[role] = path if path in matches else matches[0]
    if len(found) < len(Files._fields):
        raise source.damaged("it must list a core, a time and a stoch file, one on each line", 0)
    return Files(**found)

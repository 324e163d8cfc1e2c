"""An asset's code version: a hash of every module and query that its function can reach by imports."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from mspd_pipeline.domain.installed import code_hashes
from mspd_pipeline.store.fingerprints import version_of

_ROOT = Path(__file__).parents[3]
# Matched as text, because parsing the whole package would add half a second to every command.
_IMPORT = re.compile(r"^ *from (mspd_pipeline[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_QUOTED = re.compile(r"""["']([\w/]+)["']""")


def code_version(*functions: Callable[..., Any]) -> str:
    files = frozenset().union(*map(files_used, functions))
    quoted = set().union(*map(_quoted, files))
    queries = {name: digest for name, digest in code_hashes().items() if name[4:-4] in quoted}
    return version_of([sorted(map(_hash, files)), queries])


@cache
def files_used(function: Callable[..., Any]) -> frozenset[Path]:
    """The function's own file, and all behind the names in it that this function uses."""
    own = Path(function.__code__.co_filename)
    names = set(_names(function.__code__, function.__globals__))
    found, waiting = {own}, [file for name, file in _imports(own) if name in names]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _needed_by(file)
    return frozenset(found)


def _names(code: CodeType, scope: dict[str, Any], seen: tuple[CodeType, ...] = ()) -> Iterator[str]:
    """The global names that the code uses, itself or through other functions of its file."""
    yield from code.co_names
    called = [scope[name].__code__ for name in code.co_names if isinstance(scope.get(name), FunctionType)]
    for inner in (*code.co_consts, *called):
        if isinstance(inner, CodeType) and inner.co_filename == code.co_filename and inner not in seen:
            yield from _names(inner, scope, (*seen, code))


@cache
def _needed_by(file: Path) -> list[Path]:
    """A package may load its modules by name, and a module the templates beside it."""
    if file.suffix != ".py":
        return []
    loaded = file.parent.rglob("*.py") if file.stem == "__init__" else ()
    templates = (file.parent / "templates").rglob("*.*") if "Loader(" in _text(file) else ()
    return [*(source for _, source in _imports(file)), *loaded, *templates]


@cache
def _imports(file: Path) -> list[tuple[str, Path]]:
    """Each name that the file imports from this package, and the file that it comes from."""
    found = []
    for module, names in _IMPORT.findall(_text(file)):
        for name, alias in re.findall(r"(\w+)(?: as (\w+))?", re.sub("#.*", "", names)):
            found.append(
                (alias or name, _modules().get(f"{module}.{name}") or _modules().get(module) or file)
            )
    return found


@cache
def _modules() -> dict[str, Path]:
    files = (_ROOT / "mspd_pipeline").rglob("*.py")
    return {".".join(file.relative_to(_ROOT).parts)[:-3].removesuffix(".__init__"): file for file in files}


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _hash(file: Path) -> str:
    return version_of([file.relative_to(_ROOT).as_posix(), _text(file)])


@cache
def _quoted(file: Path) -> set[str]:
    return set(_QUOTED.findall(_text(file)))

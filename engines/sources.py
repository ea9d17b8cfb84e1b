"""Digests of evograph's own source, which tell when compiled code or a Spark worker is out of date."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def module_digest(name: str) -> str:
    """Of a module and all that it imports from its own package, directly or not. Raises OSError without the source."""
    package, found, waiting = name.partition(".")[0], {}, [name]
    while waiting:
        if (module := waiting.pop()) not in found:
            found[module], imported = _read(module)
            waiting += [each for each in imported if each.partition(".")[0] == package]
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


@functools.cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's digest, and the modules that it has imported at its top."""
    spec: Any = sys.modules[name].__spec__
    if spec is None or not hasattr(spec.loader, "get_data"):
        raise OSError(f"{name} has no source")
    source, imported = spec.loader.get_data(spec.origin), []
    for parent, names in _IMPORT.findall(source):
        for each in re.findall(r"[\w.]+", names.decode()):
            imported += [parent.decode(), f"{parent.decode()}.{each}"] if parent else [each]
    return hashlib.sha256(source).digest(), [module for module in imported if module in sys.modules]


@functools.cache
def package_digest() -> str:
    """Of the layers whose code runs on Spark's workers."""
    digest = hashlib.sha256()
    for layer in ("algebra", "engines", "physical_ops", "stats", "storage"):
        for source in _sources(resources.files(f"evograph.{layer}")):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _sources(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.is_dir() and entry.name.isidentifier() and entry.name != "__pycache__":
            yield from _sources(entry)

"""Instance files: finding them in a folder, and giving each to the family that reads it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bfpa_ray.core.reading.text import open_bytes
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.core.wording import natural_order, spell
from bfpa_ray.errors import InputError
from bfpa_ray.search.family import Family, families

# The files that often lie beside instances, but are not instances.
_COMPANIONS = re.compile(
    r"^(\.|readme|licen[sc]e)|\.(opt|bub|sol|lst|md|toml|json|geojson|csv|tsv|xlsx|xls|ods|parquet|py|pyc)$", re.I
)


def split_prefix(source: str) -> tuple[str, str]:
    """Split "PREFIX:FILE" into "PREFIX:" and "FILE". The first part is empty if no family has such a prefix.

    A prefix is a word by which users say which family is to read the file.
    """
    word, colon, rest = source.partition(":")
    is_prefix = colon and any(word in family.prefixes for family in families().values())
    return (word + colon, rest) if is_prefix else ("", source)


def files_in(folder: Path) -> list[Path]:
    """List the instance files in a folder and below it."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(map(_COMPANIONS.search, path.relative_to(folder).parts))
    ]
    if not files:
        raise InputError(f"{folder}: holds no instance files.")
    return sorted(files, key=lambda path: natural_order(str(path)))


@contextmanager
def open_tokens(path: Path) -> Iterator[Tokens]:
    """Open an instance file as a stream of words, however it is compressed."""
    with open_bytes(path) as stream:
        tokens = Tokens(path, stream)
        if tokens.at_end():
            raise InputError(f"{path}: the file is empty.")
        yield tokens


def family_of_file(tokens: Tokens, prefix: str, format: str | None) -> Family:
    """Choose the family that reads a file: by its prefix, else by the format that was given, else by its content."""
    candidates = families().values()
    if prefix:
        family = next(family for family in candidates if prefix.removesuffix(":") in family.prefixes)
        if format and format not in family.formats:
            raise InputError(f"{prefix}{tokens.path}: {format} is no format of {family.title}. Leave out one of them.")
        return family
    if format:
        return next(family for family in candidates if format in family.formats)
    recognising = [family for family in candidates if family.recognises(tokens)]
    if len(recognising) > 1:
        titles = " or ".join(family.title for family in recognising)
        raise InputError(f"{tokens.path}: could be a file of {titles}. Give its {spell('format')}.")
    if recognising:
        return recognising[0]
    return next(family for family in candidates if family.reads_unrecognised_files)

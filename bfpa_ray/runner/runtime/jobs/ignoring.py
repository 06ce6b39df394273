"""What .gitignore and .rayignore files say about a path. Ray's own reading of them differs between its versions."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pathspec import GitIgnoreSpec

from bfpa_ray.errors import InputError


class IgnoreFile(NamedTuple):
    """The patterns of one file, and the folder in which they start."""

    base: Path
    patterns: GitIgnoreSpec


def read_ignore_file(path: Path, base: Path, sparing: Path | None = None) -> list[IgnoreFile]:
    """Read a file of patterns, if it exists, less those that would ignore the folder `sparing` as a whole.

    The list is empty if there is no such file. `base` is the folder in which the patterns start.
    """
    if not path.is_file():
        return []
    lines = path.read_text("utf-8-sig", "surrogateescape").splitlines()
    try:
        if sparing:
            folder = f"{sparing.relative_to(base)}/"
            lines = [line for line in lines if not GitIgnoreSpec.from_lines([line]).match_file(folder)]
        return [IgnoreFile(base, GitIgnoreSpec.from_lines(lines))]
    except ValueError as error:
        raise InputError(f"{path}: {error}. Mend or remove that line.") from None


def git_files_above(folder: Path) -> list[IgnoreFile]:
    """Read what the repository around a folder ignores within it, from the outermost file to the innermost."""
    root = next((parent for parent in (folder, *folder.parents) if (parent / ".git").exists()), None)
    if root is None:
        return []
    files = read_ignore_file(root / ".git" / "info" / "exclude", root, sparing=None if root == folder else folder)
    for parent in reversed(folder.parents):
        if parent.is_relative_to(root):
            files += read_ignore_file(parent / ".gitignore", parent, sparing=folder)
    return files


def is_ignored(path: Path, files: Sequence[IgnoreFile]) -> bool | None:
    """Tell whether the innermost file that has a pattern for the path ignores it. Return None if none has one."""
    ending = "/" if path.is_dir() else ""
    for file in reversed(files):
        verdict = file.patterns.check_file(f"{path.relative_to(file.base)}{ending}").include
        if verdict is not None:
            return verdict
    return None

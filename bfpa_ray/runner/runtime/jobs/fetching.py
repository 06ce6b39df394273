"""Copying the folder that a job wrote from the head.

A *dataset* is a table of results, such as `runs`, and a *part* is one of its Parquet files. Runs are *pending* while
they are saved, but not yet in a part.
"""

import base64
import hashlib
import json
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bfpa_ray.core.files import write_bytes, write_text
from bfpa_ray.errors import RunError
from bfpa_ray.runner.results.datasets import part_paths, read_parts
from bfpa_ray.runner.results.schema import PENDING
from bfpa_ray.runner.runtime.jobs import head_script
from bfpa_ray.runner.runtime.jobs.head import call_on_head

ORIGIN = ".origin"  # In a fetched folder: the name of the head's folder that it is a copy of.
_ANSWER_BYTES = 16 * 1024**2
# A request is part of a job's command, which Linux holds to 128 KiB. Encoding adds a third.
_REQUEST_BYTES = 80 * 1024


class _RemoteFile(NamedTuple):
    """A file on the head."""

    size: int
    digest: str


class _Range(NamedTuple):
    """Some bytes of a file on the head."""

    path: str
    offset: int
    length: int


def remote_name(out: Path) -> str:
    """Return the head's folder for `out`. It is never that of another local folder of the same name."""
    if not (out / ORIGIN).exists():
        write_text(out / ORIGIN, f"{out.resolve().name}-{secrets.token_hex(4)}")
    return (out / ORIGIN).read_text()


def fetch(client: Any, name: str, out: Path) -> None:
    """Make `out` a copy of the head's folder `name`. Files that are the same already are passed over."""
    listing = _list_remote_files(client, name)
    changed = {path: file for path, file in listing.items() if _digest(out / path) != file.digest}
    # The whole folder is first put together elsewhere, so that it can be checked before anything is overwritten.
    with tempfile.TemporaryDirectory() as folder:
        mirror = Path(folder)
        for path in listing:
            (mirror / path).parent.mkdir(parents=True, exist_ok=True)
            if path not in changed:
                (mirror / path).symlink_to(out.absolute() / path)
        _download(client, name, changed, mirror)
        _check_nothing_is_lost(out, mirror)
        # Runs come last, as the driver writes them.
        for path in sorted(changed, key=lambda path: Path(path).parent.name == "runs"):
            write_bytes(out / path, (mirror / path).read_bytes())
    if listing:
        _remove_stale_files(out, listing)


def _list_remote_files(client: Any, name: str) -> dict[str, _RemoteFile]:
    """List the files of the head's folder, by their paths within it."""
    answer = json.loads(call_on_head(client, head_script.list_files, name))
    outside = [path for path in answer if Path(path).is_absolute() or ".." in Path(path).parts]
    if outside:
        raise RunError(f"The head lists {outside[0]}, which lies outside the results.")
    return {path: _RemoteFile(size, digest) for path, (size, digest) in answer.items()}


def _remove_stale_files(out: Path, listing: Mapping[str, _RemoteFile]) -> None:
    """Remove the pending runs and the checkpoints that the head no longer has."""
    for path in [*out.glob(f"{PENDING}/*"), *out.glob("checkpoints/*")]:
        if str(path.relative_to(out)) not in listing:
            path.unlink()


def _download(client: Any, name: str, files: Mapping[str, _RemoteFile], folder: Path) -> None:
    """Copy some files of the head's folder `name` into a local folder, and check their hashes."""
    for ranges in _requests(files):
        request = base64.b64encode(json.dumps(ranges).encode()).decode()
        answer = call_on_head(client, head_script.read_ranges, name, request)
        start = 0
        for path, _, length in ranges:
            with (folder / path).open("ab") as file:
                file.write(answer[start : start + length])
            start += length
    for path, remote_file in files.items():
        if _digest(folder / path) != remote_file.digest:
            raise RunError(f"{path} changed on the head while it was fetched. Repeat the command.")


def _requests(files: Mapping[str, _RemoteFile]) -> Iterator[list[_Range]]:
    """Cut files into ranges, and group those so that neither a request nor its answer is too long."""
    ranges: list[_Range] = []
    request_bytes = 0
    answer_bytes = 0
    for path, (size, _) in files.items():
        for offset in range(0, max(size, 1), _ANSWER_BYTES):
            piece = _Range(path, offset, min(size - offset, _ANSWER_BYTES))
            json_bytes = len(json.dumps(piece)) + len(", ")
            if request_bytes + json_bytes > _REQUEST_BYTES or answer_bytes + piece.length > _ANSWER_BYTES:
                yield ranges
                ranges = []
                request_bytes = 0
                answer_bytes = 0
            ranges.append(piece)
            request_bytes += json_bytes
            answer_bytes += piece.length
    if ranges:
        yield ranges


def _check_nothing_is_lost(out: Path, mirror: Path) -> None:
    """Refuse to overwrite the only copy of some runs, as when the head has started afresh or runs were added here."""
    for folder in {path.parent for path in out.glob("**/runs") if path.is_dir()}:
        remote_copy = mirror / folder.relative_to(out)
        remote_parts = part_paths(remote_copy, "runs")
        remote_sizes = {part.name: part.stat().st_size for part in remote_parts if isinstance(part, Path)}
        parts = [part for part in part_paths(folder, "runs") if isinstance(part, Path)]
        has_larger_part = any(part.stat().st_size > remote_sizes.get(part.name, 0) for part in parts)
        if has_larger_part or not _run_ids(folder) <= _run_ids(remote_copy):
            raise RunError(f"{folder}: has results that the head lacks. Give the command another OUT.")


def _run_ids(folder: Path) -> set[str]:
    return {run_id for part in read_parts(folder, "runs", ["run_id"]) for run_id in part["run_id"].to_pylist()}


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None

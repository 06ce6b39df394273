"""Instances that were corrected and algorithms that were edited, whose runs lie beside those of their old selves."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Mask
from bfpa_ray.errors import counted
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.schema import NUMBERS
from bfpa_ray.search.algorithms.island_options import algorithms_in
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.instances.reading import VARIANT_OPTIONS

Entry = Mapping[str, Any]  # Of a manifest: what one command ran.

_INSTANCE_FLAG = "--where 'instance_hash=*'"
_ALGORITHM_FLAG = "--where 'algorithm=*|*@*'"


class Versions(NamedTuple):
    is_current: Mask  # For each run.
    notes: list[str]  # What is left out.
    doubts: list[str]  # Where nothing tells which version is the current one.


def instance_versions(runs: pa.Table, entries: Sequence[Entry]) -> Versions:
    """Find the runs of numbers that a later command has replaced under the same name.

    Namesakes are different instances if one command has both, if their constraints differ, or if they were made in
    Python with different sizes.
    """
    found = Versions(np.ones(len(runs), bool), [], [])
    hashes = runs["instance_hash"].cast(pa.string())
    for name, rows in rows_by_value(runs["instance"]):
        by_hash = {digest: rows[own] for digest, own in rows_by_value(hashes.take(rows))}
        if len(by_hash) == 1:
            continue
        sizes = {digest: runs["sites"][own[0]].as_py() for digest, own in by_hash.items()}
        commands = [*_commands_with(name, sizes, entries)]
        if not commands and len(set(sizes.values())) < len(sizes):
            found.doubts.append(
                f"{len(by_hash)} different instances are named {name}, and these runs do not say whether one is a "
                f"corrected version of another. Give their results folder, or choose with {_INSTANCE_FLAG}."
            )
        if replaced := _replaced(commands):
            old = np.concatenate([by_hash[digest] for digest in replaced])
            found.is_current[old] = False
            found.notes.append(
                f"The numbers of {name} have changed, and only those that were run last count. That leaves out "
                f"{counted(len(old), 'run')}; {_INSTANCE_FLAG} takes every version."
            )
    return found


def algorithm_versions(runs: pa.Table, entries: Sequence[Entry], labels: Mapping[str, str]) -> Versions:
    """Find the runs of a user's algorithm that was edited and run again. A version with a label of its own stays."""
    found = Versions(np.ones(len(runs), bool), [], [])
    by_name: dict[str, dict[str, list[tuple[str, np.ndarray]]]] = defaultdict(lambda: defaultdict(list))
    for text, rows in rows_by_value(runs["settings"]):
        if "@" in text:
            setting = json.loads(text)
            for reference in {setting["algorithm"], *algorithms_in([setting.get("island_settings")])}:
                by_name[name_in(reference)][reference].append((text, rows))
    for name, versions in sorted(by_name.items()):
        if len(versions) == 1:
            continue
        recorded = [json.dumps([entry.get("settings"), entry.get("space")]) for entry in entries]
        commands = [{reference for reference in versions if reference in text} for text in recorded]
        labels_of = {reference: {labels.get(text) for text, _ in own} for reference, own in versions.items()}
        if not any(commands) and sum(None in own for own in labels_of.values()) > 1:
            found.doubts.append(
                f"{name} has {len(versions)} versions, and these runs do not say which is the current one. Give their "
                f"results folder, or choose with {_ALGORITHM_FLAG}."
            )
        replaced = _replaced((name, references) for references in commands if references)
        taken = {None}.union(*(own for reference, own in labels_of.items() if reference not in replaced))
        old = [rows for reference in replaced for text, rows in versions[reference] if labels.get(text) in taken]
        if old:
            found.is_current[np.concatenate(old)] = False
            found.notes.append(
                f"{name} has been edited, and only the version that was run last counts. That leaves out "
                f"{counted(sum(map(len, old)), 'run')}; {_ALGORITHM_FLAG} takes every version."
            )
    return found


def _commands_with(
    name: str, sizes: Mapping[str, int | None], entries: Sequence[Entry]
) -> Iterator[tuple[Hashable, set[str]]]:
    """List for each command the hashes that it had under a name, by what else tells instances apart."""
    for entry in entries:
        source: Entry = next(iter(entry.get("sources", ())), {})
        constraints = json.dumps([source.get(key) for key in VARIANT_OPTIONS])
        hashes = defaultdict(set)
        for instance in entry.get("instances", ()):
            if instance["name"] == name and instance["hash"] in sizes:
                is_from_file = NUMBERS in instance
                hashes[constraints, None if is_from_file else sizes[instance["hash"]]].add(instance["hash"])
        yield from hashes.items()


def _replaced(commands: Iterable[tuple[Hashable, set[str]]]) -> set[str]:
    """Take the subject and the versions of each command in turn, and return the versions that others have replaced."""
    current: dict[Hashable, set[str]] = defaultdict(set)
    seen: set[str] = set()
    for subject, versions in commands:
        seen |= versions
        # Going on with one of several that ran side by side replaces none of them.
        if not versions <= current[subject]:
            current[subject] = versions
    return seen.difference(*current.values())

"""Which runs are out of date, because their instance was corrected or their algorithm was edited, and run again.

A folder's *manifest* has an *entry* for each command that ran into it. A *reference* is an algorithm's name with the
hash of its code, as in Mine@43ddc6. An instance's *size* is its number of bits, which the column "sites" has.
"""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.wording import counted, spell
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.schema import NUMBERS, TOO_LARGE
from bfpa_ray.search.algorithms.island_settings_option import algorithms_in
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.instances.reading import VARIANT_OPTIONS

Entry = Mapping[str, Any]


class Versions(NamedTuple):
    """Which of some runs are of current versions, and what readers must be told of the others."""

    is_current: Mask  # For each run.
    notes: list[str]  # What is left out.
    doubts: list[str]  # Where nothing tells which version is the current one.

    @classmethod
    def all_current(cls, runs: int) -> "Versions":
        return cls(np.ones(runs, bool), [], [])

    def include(self, rows: Indices, part: "Versions") -> None:
        """Add what was found for some of the rows."""
        self.is_current[rows] &= part.is_current
        self.notes.extend(part.notes)
        self.doubts.extend(part.doubts)


def instance_versions(runs: pa.Table, entries: Sequence[Entry]) -> Versions:
    """Find the runs of an instance that a later command has replaced by other numbers under the same name.

    Namesakes are different instances if one command has both, if their constraints differ, or if they were made in
    Python with different sizes.
    """
    every_version = spell("where", "instance_hash=*")
    versions = Versions.all_current(len(runs))
    hashes = runs["instance_hash"].cast(pa.string())
    for name, rows in rows_by_value(runs["instance"]):
        rows_by_hash = {digest: rows[places] for digest, places in rows_by_value(hashes.take(rows))}
        if len(rows_by_hash) == 1:
            continue
        sizes = {digest: runs["sites"][hash_rows[0]].as_py() for digest, hash_rows in rows_by_hash.items()}
        commands = list(_commands_with(name, sizes, entries))
        if not commands and len(set(sizes.values())) < len(sizes):
            versions.doubts.append(
                f"{len(rows_by_hash)} different instances are named {name}, and these runs do not say whether one is a "
                f"corrected version of another. Give their results folder, or choose with {every_version}."
            )
        if replaced := _replaced(commands):
            old_rows = np.concatenate([rows_by_hash[digest] for digest in replaced])
            versions.is_current[old_rows] = False
            versions.notes.append(
                f"The numbers of {name} have changed, and only those that were run last count. That leaves out "
                f"{counted(len(old_rows), 'run')}; {every_version} takes every version."
            )
    return versions


def algorithm_versions(runs: pa.Table, entries: Sequence[Entry], labels: Mapping[str, str]) -> Versions:
    """Find the runs of a user's algorithm that was edited and run again. A version with a label of its own stays."""
    every_version = spell("where", "algorithm=*|*@*")
    versions = Versions.all_current(len(runs))
    for name, uses in sorted(_uses_by_algorithm(runs, labels).items()):
        references = {use.reference for use in uses}
        if len(references) == 1:
            continue
        commands = _commands_using(references, entries)
        unlabelled = {use.reference for use in uses if use.label is None}
        if not commands and len(unlabelled) > 1:
            versions.doubts.append(
                f"{name} has {len(references)} versions, and these runs do not say which is the current one. Give "
                f"their results folder, or choose with {every_version}."
            )
        replaced = _replaced((name, used) for used in commands)
        current_labels = {use.label for use in uses if use.reference not in replaced}
        old = [use for use in uses if use.reference in replaced and (use.label is None or use.label in current_labels)]
        if old:
            old_rows = np.concatenate([use.rows for use in old])
            versions.is_current[old_rows] = False
            versions.notes.append(
                f"{name} has been edited, and only the version that was run last counts. That leaves out "
                f"{counted(len(old_rows), 'run')}; {every_version} takes every version."
            )
    return versions


class _Use(NamedTuple):
    """The runs of one setting that uses one version of an algorithm."""

    reference: str
    label: str | None  # The one that the user gave the setting.
    rows: Indices


def _uses_by_algorithm(runs: pa.Table, labels: Mapping[str, str]) -> dict[str, list[_Use]]:
    """List the uses of each algorithm, by its name, in the settings that have one of a user's."""
    uses = defaultdict(list)
    for text, rows in rows_by_value(runs["settings"]):
        if "@" in text:
            setting = json.loads(text)
            for reference in {setting["algorithm"], *algorithms_in([setting.get("island_settings")])}:
                uses[name_in(reference)].append(_Use(reference, labels.get(text), rows))
    return uses


def _commands_using(references: set[str], entries: Sequence[Entry]) -> list[set[str]]:
    """List which of an algorithm's versions each command ran, leaving out the commands that ran none."""
    recorded = [json.dumps([entry.get("settings"), entry.get("space")]) for entry in entries]
    commands = [{reference for reference in references if reference in text} for text in recorded]
    return [used for used in commands if used]


def _commands_with(
    name: str, sizes: Mapping[str, int | None], entries: Sequence[Entry]
) -> Iterator[tuple[Hashable, set[str]]]:
    """List for each command the hashes that it had under a name, by what else tells instances apart."""
    for entry in entries:
        source: Entry = next(iter(entry.get("sources", ())), {})
        # These options make a variant of an instance from the same file, as a constraint does.
        constraints = json.dumps([source.get(key) for key in VARIANT_OPTIONS])
        hashes = defaultdict(set)
        for instance in entry.get("instances", ()):
            if instance["name"] == name and instance["hash"] in sizes:
                is_from_file = NUMBERS in instance or TOO_LARGE in instance  # Only such an instance's numbers are kept.
                size = None if is_from_file else sizes[instance["hash"]]
                hashes[constraints, size].add(instance["hash"])
        yield from hashes.items()


def _replaced(commands: Iterable[tuple[Hashable, set[str]]]) -> set[str]:
    """Take the subject and the versions of each command in turn, and return the versions that others have replaced.

    A subject is what they are versions of: one algorithm, or one instance.
    """
    current: dict[Hashable, set[str]] = defaultdict(set)
    seen: set[str] = set()
    for subject, versions in commands:
        seen |= versions
        # Going on with one of several that ran side by side replaces none of them.
        if not versions <= current[subject]:
            current[subject] = versions
    return seen.difference(*current.values())

"""The kept states of finished runs, from which a run with a larger budget goes on.

A state is from just before a run's end, when nothing in it yet depends on where the end would be.

A *cell* is an instance with a setting and a seed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import Cell, cell_and_replicate, cell_of, settings_json
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.snapshot_files import read_snapshot, snapshot_paths, write_snapshot
from bfpa_ray.search.algorithms.resolving import setup_for
from bfpa_ray.search.algorithms.state import give_budgets
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import Problem


class States:
    """The kept states of a results folder. Each is named by a key that ignores budgets, and by its replicate."""

    def __init__(self, folder: StoragePath, to_store: WhatToStore) -> None:
        self._folder = folder / "states"
        self._logs = repr(to_store._replace(populations=False, states=False).logs())
        self._replicates: dict[str, set[int]] = {}
        for path in snapshot_paths(self._folder):
            key, replicate = cell_and_replicate(path.stem)
            self._replicates.setdefault(key, set()).add(replicate)

    def __bool__(self) -> bool:
        return bool(self._replicates)

    def save(self, cell: Cell, problem: Problem, replicate: int, snapshot: Snapshot) -> None:
        """Keep a state, unless one that has got further is kept already."""
        key = self._key(cell, problem)
        path = self._path(key, replicate)
        known = self._replicates.setdefault(key, set())
        earlier = read_snapshot(path, cell.settings) if replicate in known else None
        if not earlier or earlier.iterations() < snapshot.iterations():
            write_snapshot(path, snapshot)
            known.add(replicate)

    def starts(self, cell: Cell, problem: Problem, replicates: Sequence[int]) -> Iterator[tuple[int, Snapshot]]:
        """Find the replicates that have a kept state within the cell's budget, and give each that budget."""
        key = self._key(cell, problem)
        setup = setup_for(cell.settings, problem.n_bits)
        for replicate in sorted(self._replicates.get(key, set()).intersection(replicates)):
            snapshot = read_snapshot(self._path(key, replicate), cell.settings)
            # `give_budgets` also tells whether the island has yet to reach them.
            if snapshot and all(give_budgets(island, setup, number) for number, island in snapshot.islands.items()):
                yield replicate, snapshot

    def _path(self, key: str, replicate: int) -> StoragePath:
        return self._folder / f"{key}-{replicate}.npz"

    def _key(self, cell: Cell, problem: Problem) -> str:
        """Hash what a state depends on. That is the cell without its budgets, and what is logged on the way."""
        any_budget = replace(cell.settings, iterations=1, evaluations=None, moves=None)
        return cell_of(problem, any_budget, settings_json(any_budget) + self._logs, cell.seed, work=0.0).id

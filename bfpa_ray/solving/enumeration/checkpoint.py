"""A proof on disk or in a bucket, as plain arrays in one file that is named by the instance's numbers."""

import io
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.files import StoragePath, cause_of, write_bytes
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.results.folder import held, writing
from bfpa_ray.solving.enumeration.proof import Proof
from bfpa_ray.solving.incumbent import Incumbent
from bfpa_ray.solving.relaxations.counted.relaxation import Subtree

SECONDS_BETWEEN_SAVES = 5.0
_VERSION = 1
_NUMBERS = ("unit", "limit", "ties", "nodes", "work", "seconds")
_ARRAYS = ("opened", "sites", "shares", "prices")


class Saved(NamedTuple):
    proof: Proof
    plan: Plan
    bound: float


class Checkpoint:
    def __init__(self, folder: StoragePath, instance: Instance, check_hold: Callable[[], None]) -> None:
        self.path, self._instance, self._check_hold = folder / "proof.npz", instance, check_hold
        self._due = 0.0

    def load(self) -> Saved | None:
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise RunError(f"{self.path}: cannot be read: {cause_of(error)}.") from None
        try:
            arrays = dict(np.load(io.BytesIO(content)))
            if arrays["version"] <= _VERSION:
                return self._saved_in(arrays)
        except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile):
            raise InputError(f"{self.path}: is damaged. Move it away, and the proof begins again.") from None
        raise InputError(f"{self.path}: was written by a later bfpa-ray. Upgrade to go on with it.")

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, proof: Proof, incumbent: Incumbent) -> None:
        started, subtrees, content = time.monotonic(), proof.open_subtrees(), io.BytesIO()
        arrays: dict[str, Any] = {name: getattr(proof, name) for name in _NUMBERS}
        arrays |= {
            "version": _VERSION,
            "plan": incumbent.sites,
            "bound": incumbent.bound,
            "is_found": bool(proof.found),
        }
        # A row has a subtree's four numbers, and the lengths of its parts of the four arrays.
        arrays["subtrees"] = np.array([(*one[:4], *map(len, one[4:])) for one in subtrees], np.int64).reshape(-1, 8)
        for name in _ARRAYS:
            arrays[name] = np.concatenate([getattr(one, name) for one in subtrees if len(getattr(one, name))] or [[]])
        np.savez(content, **arrays)
        with writing(self.path.parent):
            self._check_hold()
            write_bytes(self.path, content.getvalue())
        self._due = time.monotonic() + max(SECONDS_BETWEEN_SAVES, 50 * (time.monotonic() - started))

    def _saved_in(self, arrays: dict[str, Any]) -> Saved:
        sites: Indices = arrays["plan"]
        plan, table = Plan(sites, self._instance.decode(sites, np.nan)[1]), arrays["subtrees"]
        parts = [np.split(arrays[name], table[:, 4 + at].cumsum()) for at, name in enumerate(_ARRAYS)]
        subtrees = [
            Subtree._make([*numbers[:4], tuple(opened.tolist()), *others])
            for numbers, opened, *others in zip(table.tolist(), *parts, strict=False)
        ]
        numbers = {name: arrays[name].item() for name in _NUMBERS}
        proof = Proof(waiting=subtrees, found=plan if arrays["is_found"] else None, **numbers)
        return Saved(proof, plan, float(arrays["bound"]))


@contextmanager
def open_checkpoint(root: StoragePath, instance: Instance) -> Iterator[Checkpoint]:
    """Hold an instance's own folder under `root`, so that several proofs can share that."""
    with held(folder := root / instance.fingerprint) as check_hold:
        yield Checkpoint(folder, instance, check_hold)

"""A proof on disk or in a bucket, as plain arrays in one file that is named by the instance's numbers."""

import io
import time
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.files import StoragePath, cause_of, write_bytes
from bfpa_ray.core.retrying import retrying_until
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import Subtree
from bfpa_ray.runner.results.encoding import arrays_in
from bfpa_ray.runner.results.folder import held, writing

SECONDS_BETWEEN_SAVES = 5.0
_VERSION = 1
_NUMBERS = ("unit", "limit", "ties", "nodes", "work", "seconds")
_ARRAYS = ("opened", "sites", "shares", "prices")

log = logger(__name__)


class Saved(NamedTuple):
    proof: Proof
    plan: Plan
    bound: float


class Checkpoint:
    """The file of one instance's proof, in a folder that is held against other writers.

    A save that fails does not stop the proof, and the next one is tried as usual.
    """

    def __init__(self, folder: StoragePath, instance: Instance) -> None:
        self.path = folder / "proof.npz"
        self._instance = instance
        self._hold = ExitStack()
        self._check_hold = self._hold.enter_context(held(folder))
        self._due = 0.0
        self._latest = b""  # What the file is to hold.
        self._is_finished = False  # Whether that is a whole proof, which nobody needs to resume.
        self._has_failed = False  # Whether the last save did.

    def load(self) -> Saved | None:
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise RunError(f"{self.path}: cannot be read: {cause_of(error)}.") from None
        try:
            arrays = arrays_in(content)
            if arrays["version"] <= _VERSION:
                return self._saved_in(arrays)
        except (ValueError, KeyError):
            raise InputError(f"{self.path}: is damaged. Move it away, and the proof begins again.") from None
        raise InputError(f"{self.path}: was written by a later bfpa-ray. Upgrade to go on with it.")

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, proof: Proof, incumbent: Incumbent) -> None:
        started = time.monotonic()
        subtrees = proof.open_subtrees()
        content = io.BytesIO()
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
        self._latest = content.getvalue()
        self._is_finished = incumbent.is_closed()
        try:
            self._write()
        except (InputError, RunError) as error:
            if not self._has_failed:
                log.warning("The proof could not be saved. It goes on, and saving is tried again. %s", error)
            self._has_failed = True
        self._due = time.monotonic() + max(SECONDS_BETWEEN_SAVES, 50 * (time.monotonic() - started))

    def close(self) -> None:
        """Give up the folder. Raises RunError if an unfinished proof's latest state cannot be saved."""
        try:
            self._hold.close()  # This waits for what a bucket has queued.
        except (RunError, OSError):
            self._has_failed = True
        if not self._has_failed or not self._latest:
            return
        try:
            with self._hold:
                self._write()
        except (InputError, RunError, OSError) as error:
            if not self._is_finished:
                raise RunError(f"The proof's latest progress is not saved. {error}") from None

    def _write(self) -> None:
        if self._has_failed:
            self._hold_anew()
        with writing(self.path.parent):
            self._check_hold()
            write_bytes(self.path, self._latest)
        self._has_failed = False

    def _hold_anew(self) -> None:
        """Take the folder again, without waiting for an outage to end.

        The lock may have lapsed meanwhile, and after a failure a bucket's queue takes no more.
        """
        with retrying_until():
            with suppress(RunError, OSError):
                self._hold.close()
            self._check_hold = self._hold.enter_context(held(self.path.parent))

    def _saved_in(self, arrays: dict[str, Any]) -> Saved:
        sites: Indices = arrays["plan"]
        plan = Plan(sites, self._instance.decode(sites, np.nan)[1])
        table = arrays["subtrees"]
        parts = [np.split(arrays[name], table[:, 4 + at].cumsum()) for at, name in enumerate(_ARRAYS)]
        subtrees = [
            Subtree._make([*numbers[:4], tuple(opened.tolist()), *others])
            for numbers, opened, *others in zip(table.tolist(), *parts, strict=False)
        ]
        numbers = {name: arrays[name].item() for name in _NUMBERS}
        proof = Proof(waiting=subtrees, found=plan if arrays["is_found"] else None, **numbers)
        return Saved(proof, plan, float(arrays["bound"]))


def open_checkpoint(root: StoragePath, instance: Instance) -> AbstractContextManager[Checkpoint]:
    """Hold an instance's own folder under `root`, so that several proofs can share that."""
    return closing(Checkpoint(root / instance.fingerprint, instance))

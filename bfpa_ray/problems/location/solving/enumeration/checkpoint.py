"""A proof on disk or in a bucket, as plain arrays in one file that is named by the instance's numbers.

A *proof* is a branch and bound in progress, and its open *subtrees* are what is left to search.

The file's format must stay readable. It holds:

- `version`, and the proof's `nodes`, `work` and `seconds` so far. Its `unit` is the cost in which bounds and prices are
  counted, `limit` the highest cost of interest, and `ties` the number of other plans that cost as much as the best.
- The incumbent's sites as `plan`, its `bound`, and as `is_found` whether the proof itself has seen a plan.
- `opened`, `sites`, `shares` and `prices`, each of which joins that array of all the open subtrees. They are a
  subtree's opened sites, its undecided ones, how far the LP opens those, and the customers' Lagrangian prices.
- `subtrees`, with a row for each: four numbers, and the lengths of its parts of those four arrays. The numbers are its
  bound, how many more sites it opens, and the count and the length of the steps that its prices get.
"""

import io
import logging
import time
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.files import StoragePath, cause_of, write_bytes
from bfpa_ray.core.retrying import without_retries
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import Subtree
from bfpa_ray.runner.results.encoding import arrays_in
from bfpa_ray.runner.results.folder import explaining_write_errors, locked

_SECONDS_BETWEEN_SAVES = 5.0
_LEAST_WAIT_IN_SAVES = 50  # Times what the last save took, so that slow storage takes little of the time.
_VERSION = 1
# These name attributes, and are the file's format too.
_PROOF_NUMBERS = ("unit", "limit", "ties", "nodes", "work", "seconds")
_SUBTREE_NUMBERS = ("bound", "to_open", "steps", "price_rate")
_SUBTREE_ARRAYS = ("opened", "sites", "shares", "prices")

log = logging.getLogger(__name__)


class SavedProof(NamedTuple):
    """What a checkpoint holds: the proof, and the incumbent's plan and bound."""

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
        self._hold = ExitStack()  # Keeps the lock on the folder.
        self._check_lock = self._hold.enter_context(locked(folder))
        self._due_at = 0.0
        self._latest = b""  # What the file is to hold.
        self._is_finished = False  # Whether that is a whole proof, which nobody needs to resume.
        self._has_failed = False  # Whether the last save did.

    def load(self) -> SavedProof | None:
        """Read the file, or return None if there is none yet."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise RunError(f"{self.path}: cannot be read: {cause_of(error)}.") from None
        try:
            arrays = arrays_in(content)
            if arrays["version"] <= _VERSION:
                return _decode(arrays, self._instance)
        except (ValueError, KeyError):
            raise InputError(f"{self.path}: is damaged. Move it away, and the proof begins again.") from None
        raise InputError(f"{self.path}: was written by a later bfpa-ray. Upgrade to go on with it.")

    def is_due(self) -> bool:
        """Tell whether it is time for the next save."""
        return time.monotonic() >= self._due_at

    def save(self, proof: Proof, incumbent: Incumbent) -> None:
        """Write the proof, with the incumbent's plan and bound. Of failures in a row, the first gives a warning."""
        started = time.monotonic()
        self._latest = _encode(proof, incumbent)
        self._is_finished = incumbent.is_gap_closed()  # Its bound has met its cost.
        try:
            self._write()
        except (InputError, RunError) as error:
            if not self._has_failed:
                log.warning("The proof could not be saved. It goes on, and saving is tried again. %s", error)
            self._has_failed = True
        ended = time.monotonic()
        self._due_at = ended + max(_SECONDS_BETWEEN_SAVES, _LEAST_WAIT_IN_SAVES * (ended - started))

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
        with explaining_write_errors(self.path.parent):
            self._check_lock()
            write_bytes(self.path, self._latest)
        self._has_failed = False

    def _hold_anew(self) -> None:
        """Take the folder again, without waiting for an outage to end.

        The lock may have lapsed meanwhile, and after a failure a bucket's queue takes no more.
        """
        with without_retries():
            with suppress(RunError, OSError):
                self._hold.close()
            self._check_lock = self._hold.enter_context(locked(self.path.parent))


def open_checkpoint(root: StoragePath, instance: Instance) -> AbstractContextManager[Checkpoint]:
    """Hold an instance's own folder under `root`, so that several proofs can share that."""
    return closing(Checkpoint(root / instance.fingerprint, instance))


def _encode(proof: Proof, incumbent: Incumbent) -> bytes:
    arrays: dict[str, Any] = {name: getattr(proof, name) for name in _PROOF_NUMBERS}
    arrays |= {"version": _VERSION, "plan": incumbent.sites, "bound": incumbent.bound, "is_found": bool(proof.best)}
    arrays |= _encode_subtrees(proof.open_subtrees())
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def _encode_subtrees(subtrees: list[Subtree]) -> dict[str, np.ndarray]:
    rows = []
    for subtree in subtrees:
        numbers = [getattr(subtree, name) for name in _SUBTREE_NUMBERS]
        lengths = [len(getattr(subtree, name)) for name in _SUBTREE_ARRAYS]
        rows.append(numbers + lengths)
    n_columns = len(_SUBTREE_NUMBERS) + len(_SUBTREE_ARRAYS)
    arrays: dict[str, np.ndarray] = {"subtrees": np.array(rows, np.int64).reshape(-1, n_columns)}
    for name in _SUBTREE_ARRAYS:
        # An empty tuple would count as an array of floats, and turn the others into floats too.
        parts = [getattr(subtree, name) for subtree in subtrees if len(getattr(subtree, name))]
        arrays[name] = np.concatenate(parts) if parts else np.zeros(0)
    return arrays


def _decode(arrays: dict[str, Any], instance: Instance) -> SavedProof:
    _, cost = instance.decode(arrays["plan"], np.nan)
    plan = Plan(arrays["plan"], cost)
    numbers = {name: arrays[name].item() for name in _PROOF_NUMBERS}
    proof = Proof(waiting=_decode_subtrees(arrays), best=plan if arrays["is_found"] else None, **numbers)
    return SavedProof(proof, plan, float(arrays["bound"]))


def _decode_subtrees(arrays: dict[str, Any]) -> list[Subtree]:
    numbers = arrays["subtrees"][:, : len(_SUBTREE_NUMBERS)]
    lengths = arrays["subtrees"][:, len(_SUBTREE_NUMBERS) :]
    parts = {name: np.split(arrays[name], lengths[:, column].cumsum()) for column, name in enumerate(_SUBTREE_ARRAYS)}
    return [
        Subtree(
            **dict(zip(_SUBTREE_NUMBERS, row, strict=True)),
            opened=tuple(parts["opened"][index].tolist()),
            sites=parts["sites"][index],
            shares=parts["shares"][index],
            prices=parts["prices"][index],
        )
        for index, row in enumerate(numbers.tolist())
    ]

"""The seeds of a study's parts.

A study may start from a setting that an earlier one chose. If both had the same seeds, that setting would meet the
very runs on which it was lucky. So the final, which chooses the winner, and the verdict, which judges it, each have a
seed of this study's own. The trials keep the user's seed, so that the runs of an earlier experiment can be reused.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

_PILOT_OFFSET = 2**40
_VERDICT_OFFSET = 2**42
_FINAL_OFFSET = 2**43
_OWN_OFFSET_BYTES = 5  # Few enough that the seeds of the parts stay apart.


class Seeds(NamedTuple):
    """The seed of each part of a study. The pilot is the runs that find a first target where none is known."""

    trials: int
    pilot: int
    final: int
    verdict: int


def own_offset(identity: Mapping[str, Any]) -> int:
    """Derive a number from all that tells a study from another, apart from how many trials are under way at once."""
    text = json.dumps({key: value for key, value in identity.items() if key != "in_flight"}, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:_OWN_OFFSET_BYTES])


def seeds_of(seed: int, offset: int | None) -> Seeds:
    """Work out a study's seeds. A stored one that has no offset of its own holds its final on the trials' seed."""
    final = seed if offset is None else seed + _FINAL_OFFSET + offset
    return Seeds(seed, seed + _PILOT_OFFSET, final, verdict=seed + _VERDICT_OFFSET + (offset or 0))

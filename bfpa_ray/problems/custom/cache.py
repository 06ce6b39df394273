"""The values of the solutions that an objective has seen most recently."""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Indices

_MAX_BYTES = 256 * 1024**2
_BYTES_AN_ENTRY = 170  # Beside the bits themselves.


class Cache:
    def __init__(self, n_bits: int) -> None:
        self._capacity = _MAX_BYTES // (_BYTES_AN_ENTRY + n_bits // 8)
        self._values: OrderedDict[bytes, float] = OrderedDict()  # The one used longest ago comes first.

    def values_of(self, rows: Indices, evaluate: Callable[[Indices], list[float]]) -> list[float]:
        """Return the value of each row. `evaluate` gets the rows that are new, each once."""
        keys = [row.tobytes() for row in np.packbits(rows, axis=1)]
        found = {key: self._values[key] for key in keys if key in self._values}
        if new := {key: at for at, key in enumerate(keys) if key not in found}:
            found.update(zip(new, evaluate(rows[list(new.values())]), strict=True))
        for key, value in found.items():
            self._values[key] = value
            self._values.move_to_end(key)
        while len(self._values) > self._capacity:
            self._values.popitem(last=False)
        return [found[key] for key in keys]

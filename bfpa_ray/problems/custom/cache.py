"""The values of the solutions that an objective has seen most recently."""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Indices

_MAX_BYTES = 256 * 1024**2
_BYTES_AN_ENTRY = 170  # Beside the bits themselves.


class Cache:
    """A least-recently-used cache of values, of bounded memory.

    `functools.lru_cache` asks for one value at a time, and a vectorized objective needs all the new rows in one call.
    """

    def __init__(self, n_bits: int) -> None:
        self._capacity = _MAX_BYTES // (_BYTES_AN_ENTRY + n_bits // 8)
        self._values: OrderedDict[bytes, float] = OrderedDict()  # The one used longest ago comes first.

    def values_of(self, rows: Indices, evaluate: Callable[[Indices], list[float]]) -> list[float]:
        """Return the value of each row, which is a solution. `evaluate` gets the rows that are new, each once."""
        keys = [row.tobytes() for row in np.packbits(rows, axis=1)]
        values = {key: self._values[key] for key in keys if key in self._values}
        new_positions = {key: position for position, key in enumerate(keys) if key not in values}
        if new_positions:
            new_values = evaluate(rows[list(new_positions.values())])
            values.update(zip(new_positions, new_values, strict=True))
        for key, value in values.items():
            self._values[key] = value
            self._values.move_to_end(key)
        while len(self._values) > self._capacity:
            self._values.popitem(last=False)
        return [values[key] for key in keys]

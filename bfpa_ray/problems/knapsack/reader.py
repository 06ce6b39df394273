"""Knapsack files: the number of items and the capacity, a pair of numbers for each item, and perhaps a solution."""

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.reading.tokens import Tokens, finite_numbers
from bfpa_ray.core.wording import spell
from bfpa_ray.problems.knapsack.problem import Knapsack
from bfpa_ray.search.problem import MAX_BITS

FORMATS = ("profit-weight", "weight-profit")


def is_knapsack(tokens: Tokens) -> bool:
    """Tell whether a file has the shape of a knapsack, and numbers that make sense as one."""
    header = finite_numbers(tokens.peek(2), least=0)
    if header is None or len(header) < 2 or not _is_item_count(header[0]):
        return False
    count = int(header[0])
    capacity = header[1]
    # The header, two numbers for each item, a solution, and one more to see whether the file goes on.
    words = tokens.peek(2 + 2 * count + count + 1)
    numbers = finite_numbers(words[2:], least=0)
    if numbers is None or len(numbers) < 2 * count or not _is_solution_or_nothing(numbers[2 * count :], count):
        return False
    profits, weights = numbers[: 2 * count].reshape(count, 2).T
    # Another problem's file has this shape too if it is cut off. It has a header of one line, though, and most often
    # a first column that is constant.
    is_header_split = len(tokens.peek_line()) == 1
    return is_header_split or bool(np.ptp(profits) > 0 and weights.max() <= capacity)


def read_knapsack(tokens: Tokens, format: str | None) -> Knapsack:
    """Read a knapsack file.

    Under a header of one line, profits come first. Collections with a header of two lines have either order, so those
    need a `format`.
    """
    is_header_split = len(tokens.peek_line()) == 1
    size, capacity = tokens.take(2, "the header")
    if not _is_item_count(size):
        raise tokens.error(f"the header must count from 1 to {MAX_BITS:,} items, not {size:g}", -1)
    count = int(size)
    first, second = tokens.take(2 * count, f"the {count:,} items").reshape(count, 2).T
    rest = tokens.take_up_to(count + 1, "the solution")
    if not _is_solution_or_nothing(rest, count):
        raise tokens.error(f"there are numbers after the {count} items that the header promises", -1)
    if is_header_split and format is None and (first != second).any():
        formats = " or ".join(spell("format", name) for name in FORMATS)
        refuse_doubtful(
            f"{tokens.path}: in a knapsack file of this layout, either column may be the weight. Give {formats}."
        )
    if format == "weight-profit":
        return Knapsack(second, first, capacity, name=stem(tokens.path))
    return Knapsack(first, second, capacity, name=stem(tokens.path))


def _is_item_count(number: float) -> bool:
    return 1 <= number <= MAX_BITS and number % 1 == 0


def _is_solution_or_nothing(numbers: Floats, count: int) -> bool:
    return len(numbers) == 0 or (len(numbers) == count and bool(np.isin(numbers, (0, 1)).all()))

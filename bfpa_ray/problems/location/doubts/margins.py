"""Doubts about the margins of a matrix: a first or last row or column that holds totals or amounts, and not costs.

A *line* is a row or a column. An *amount* is a capacity, a fixed cost or a demand. A `role` is "site" or "customer".
"""

import math
from collections.abc import Iterator

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.doubts.advice import spell_column, typeable_label
from bfpa_ray.problems.location.doubts.parts import Finding, InstanceParts, even_sample
from bfpa_ray.problems.location.service.matrix import MatrixService

_MOST_SAMPLED = 200
_LEAST_LINES = 3  # Fewer rows or columns show no pattern.
_FAR_LARGER_FACTOR = 2
_DETOUR = 1.5  # A route may be so many times as long as the triangle inequality allows.
_BY_CHANCE = 1e-3  # A pattern that is less probable than this is taken for no accident.


def margin_among_the_costs(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a first or last row or column of a matrix that is of another kind than the rest."""
    if parts.geography or not isinstance(parts.service, MatrixService) or min(parts.service.shape) < _LEAST_LINES:
        return
    sites = _sample_with_both_ends(parts.n_sites)
    customers = _sample_with_both_ends(parts.n_customers)
    costs = parts.lengths(sites, customers)  # As written, before they are multiplied by any demand.
    for role, lines, indices in (("site", costs, sites), ("customer", costs.T, customers)):
        if role not in parts.unlisted_sides:  # A table of their own says which lines are sites, or customers.
            continue
        for edge in (-1, 0):
            difference = _what_sets_apart(lines[edge], np.delete(lines, edge, axis=0))
            if difference:
                index = int(indices[edge])
                cause = f"{parts.describe(role, index)} is unlike the other {role}s: {difference}."
                yield Finding(f"{cause} {_cure(parts, role, index)}", "odd-label")


def _sample_with_both_ends(count: int) -> Indices:
    return np.append(even_sample(count - 1, _MOST_SAMPLED), count - 1)


def _what_sets_apart(line: Floats, others: Floats) -> str | None:
    """Say how a row or column differs in kind from the others, if it does."""
    finite = others[others < math.inf]
    if np.isinf(line).any() or not finite.any():
        return None
    is_a_copy = (others == line).all(axis=1).any()
    for word, totals in (("sums", others.sum(axis=0)), ("means", others.mean(axis=0))):
        if np.allclose(line, totals, rtol=1e-4, atol=0) and not is_a_copy:
            return f"its numbers are the {word} of theirs"
    if line.min() > _FAR_LARGER_FACTOR * finite.max():
        return f"its numbers are {line.min():.10g} or more, and theirs {finite.max():.10g} or less"
    whole_share = (finite[finite > 0] % 1 == 0).mean()
    chance_of_all_whole = whole_share ** np.count_nonzero(line)
    if not (line % 1).any() and whole_share < 0.5 and chance_of_all_whole < _BY_CHANCE:
        return "its numbers are whole, and theirs are not"
    are_places = np.array_equal(others, others.T) and not np.diag(others).any()
    if are_places and _breaks_triangles(line, others):
        return "without it they are distances between places, and its numbers cannot be"
    return None


def _breaks_triangles(line: Floats, distances: Floats) -> bool:
    """Tell whether no place can have these distances to some others, even allowing for detours and rounding."""
    are_too_uneven = np.abs(line[:, None] - line) > _DETOUR * distances + 1
    are_too_short = _DETOUR * (line[:, None] + line) + 1 < distances
    return bool((are_too_uneven | are_too_short).any())


def _cure(parts: InstanceParts, role: str, index: int) -> str:
    ids = parts.ids_of(role)
    if not parts.amounts_not_given or not ids:
        return "If it holds totals, codes, capacities or demand, take it out of the matrix."
    label = typeable_label(ids[index])
    # What passes for a site has a number for each customer, so the demand, which is listed last, is the likeliest.
    amounts = parts.amounts_not_given[::-1] if role == "site" else parts.amounts_not_given
    as_amounts = " or ".join(spell_column(amount, label) for amount in amounts)
    return (
        f"If it is a total, delete it. If it holds amounts, give {as_amounts}. For a column of ids, give "
        f"{spell_column('site', label)} or {spell_column('customer', label)}."
    )

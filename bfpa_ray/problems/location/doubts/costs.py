"""Doubts about the costs of pairs."""

import math
from collections.abc import Iterator

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.errors import as_choice
from bfpa_ray.problems.location.doubts.subject import Finding, Subject, spread
from bfpa_ray.problems.location.service.base import PAIRS_AT_ONCE
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography

_MOST_SAMPLED = 200
_TYPICAL_SITES = 9
_LEAST_LINES = 3
_FAR_DEARER = 10
_OF_ANOTHER_SIZE = 2
_DETOUR = 1.5
_BY_CHANCE = 1e-3


def only_zeros_and_ones(subject: Subject) -> Iterator[Finding]:
    radius = subject.service.cost_function.radius
    first = subject.distances(subject.candidates[:1], spread(subject.service.shape[1], _MOST_SAMPLED))
    if subject.geography or not np.isin(first, (0, 1)).all() or (radius is not None and radius < 1):
        return  # Such a radius shows that 0 is known to mean within reach.
    distances = subject.distances(spread(subject.candidates, 1 + PAIRS_AT_ONCE // subject.service.shape[1]))
    if distances.size >= 2 * _LEAST_LINES and np.array_equal(np.unique(distances), [0, 1]):
        yield Finding(
            f"{subject.name}: every distance is 0 or 1, and 0 counts as near. If 1 means that a site reaches a "
            "customer, write 0 there and 1 elsewhere, and give --cover 0.",
            "zero-one",
        )


def places_that_may_not_serve_themselves(subject: Subject) -> Iterator[Finding]:
    """Doubt a diagonal that is forbidden or far too long. Programs leave it out, or fill it with a large number."""
    if subject.geography:
        return
    sites, customers = _own_pairs(subject)
    if not len(sites):
        return
    diagonal = subject.service.measure(sites, customers)[1]
    if np.isinf(diagonal).all():
        yield Finding(
            f"{subject.place('site', sites[0])} is a customer too, but no place has a link to itself, so none can "
            "serve itself. If it can, give such pairs a cost of 0.",
            "own-distance",
        )
    elif len(sites) >= _LEAST_LINES and (diagonal == diagonal[0]).all():
        square = subject.distances(spread(sites, _MOST_SAMPLED), spread(customers, _MOST_SAMPLED))
        if diagonal[0] > _OF_ANOTHER_SIZE * square[~np.eye(len(square), dtype=bool)].max():
            yield Finding(
                f"{subject.place('site', sites[0])} is {diagonal[0]:.10g} from itself, as every place is, so none "
                "will serve itself. If it may, write 0 on the diagonal.",
                "own-distance",
            )


def half_of_zeros(subject: Subject) -> Iterator[Finding]:
    """Doubt a square matrix that is all 0 on one side of its diagonal, as programs write a triangle."""
    count = subject.service.shape[0]
    if subject.geography or count != subject.service.shape[1] or count < _LEAST_LINES:
        return
    sample = spread(count, _MOST_SAMPLED)
    square = subject.measures(sample, sample)[0]
    above = np.triu_indices(len(sample), 1)
    if any(not half[above].any() and other[above].all() for half, other in ((square, square.T), (square.T, square))):
        yield Finding(
            f"{subject.name}: all the costs on one side of the diagonal are 0, so those links are free. If they cost "
            "what the way back does, leave those cells empty.",
            "zero-half",
        )


def _own_pairs(subject: Subject) -> tuple[Indices, Indices]:
    """List the sites and the customers that are the same places; none, unless most of the sites are customers."""
    count = subject.service.shape[0]
    none = np.zeros(0, np.int64)
    is_square = count == subject.service.shape[1] >= _LEAST_LINES
    if not subject.site_ids or not subject.customer_ids:
        return (np.arange(count), np.arange(count)) if is_square else (none, none)
    if not is_square and all(map(str.isdecimal, subject.site_ids)):
        return none, none  # Sites 1 to 3 and customers 1 to 5 are not the same places.
    number_of = {name: site for site, name in enumerate(subject.site_ids)}
    own = [(number_of[name], at) for at, name in enumerate(subject.customer_ids) if name in number_of]
    if len(own) < max(2, count / 2):
        return none, none
    sites, customers = np.array(own).T
    return sites, customers


def margin_among_the_costs(subject: Subject) -> Iterator[Finding]:
    """Doubt a first or last row or column of a matrix that is of another kind than the rest."""
    if subject.geography or not isinstance(subject.service, MatrixService):
        return
    numbers = [np.append(spread(count - 1, _MOST_SAMPLED), count - 1) for count in subject.service.shape if count > 1]
    if len(numbers) < 2:
        return
    costs = subject.measures(*numbers)[0]
    for role, lines, lined in (("site", costs, numbers[0]), ("customer", costs.T, numbers[1])):
        if role not in subject.loose_sides or min(lines.shape) < _LEAST_LINES:
            continue
        for edge in (-1, 0):
            if sign := _what_sets_apart(lines[edge], np.delete(lines, edge, axis=0)):
                at = int(lined[edge])
                message = f"{subject.place(role, at)} is unlike the other {role}s: {sign}. {_cure(subject, role, at)}"
                yield Finding(message, "odd-label")


def one_customer_makes_the_cost(subject: Subject) -> Iterator[Finding]:
    """Doubt a customer that costs more from its best site than all the others do from an ordinary one.

    A great demand alone is no fault, since a capital has one. The customer must lie far off, or have their sum.
    """
    service = subject.service
    sites = subject.candidates
    if service.cost_function.radius is not None or service.shape[1] <= _LEAST_LINES:
        return
    if subject.geography and _dearest_among(subject, _extremes_and_some_others(subject, subject.geography)) is None:
        return
    if (found := _dearest_among(subject, np.arange(service.shape[1]))) is None:
        return
    dearest, rest = found
    least = float(service.costs(sites, dearest).min())
    is_dear = max(rest.sum(), _FAR_DEARER * np.median(rest)) < least < math.inf and rest.any()
    if is_dear and _is_far_or_a_sum(subject, dearest):
        numbers = "coordinates" if subject.geography else "costs"
        yield Finding(
            f"{subject.place('customer', dearest)} makes most of the cost: at least {least:,.6g}, where the others "
            f"together make about {rest.sum():,.3g} or less. Check its {numbers} "
            "and its demand; if it is a sum or a slip, delete it.",
            "outlier",
        )


def _is_far_or_a_sum(subject: Subject, customer: int) -> bool:
    weights = subject.service.cost_function.weights
    if weights is not None and math.isclose(2 * weights[customer], weights.sum()):
        return True
    sites = spread(subject.candidates, _TYPICAL_SITES)
    usual = np.median(subject.measures(sites, spread(subject.service.shape[1], _MOST_SAMPLED))[0])
    return bool(subject.measures(subject.candidates, np.array([customer]))[0].min() > _FAR_DEARER * usual)


def _extremes_and_some_others(subject: Subject, geography: Geography) -> Indices:
    """Pick customers among whom any that dwarfs the rest will stand out too, which spares measuring them all."""
    weights = subject.service.cost_function.weights
    extremes = [find(axis) for axis in geography.customers.T for find in (np.argmin, np.argmax)]
    extremes += [] if weights is None else [weights.argmax()]
    return np.union1d(extremes, spread(len(geography.customers), _MOST_SAMPLED))


def _dearest_among(subject: Subject, customers: Indices) -> tuple[int, Floats] | None:
    """Find the customer that costs more from an ordinary site than the rest together, and what each of those costs."""
    weights = subject.service.cost_function.weights
    sites = spread(subject.candidates, max(1, min(_TYPICAL_SITES, PAIRS_AT_ONCE // (50 * len(customers)))))
    costs = subject.measures(sites, customers)[0].mean(axis=0)
    if np.isinf(costs).any():
        return None
    costs *= 1 if weights is None else weights[customers]
    rest = np.delete(costs, costs.argmax())
    return (int(customers[costs.argmax()]), rest) if costs.max() > rest.sum() else None


def _what_sets_apart(line: Floats, rest: Floats) -> str | None:
    finite = rest[rest < math.inf]
    if np.isinf(line).any() or not finite.any():
        return None
    for word, total in (("sums", rest.sum(axis=0)), ("means", rest.mean(axis=0))):
        if np.allclose(line, total, rtol=1e-4, atol=0) and not (rest == line).all(axis=1).any():
            return f"its numbers are the {word} of theirs"
    if line.min() > _OF_ANOTHER_SIZE * finite.max():
        return f"its numbers are {line.min():.10g} or more, and theirs {finite.max():.10g} or less"
    whole_share = (finite[finite > 0] % 1 == 0).mean()
    if not (line % 1).any() and whole_share < 0.5 and whole_share ** np.count_nonzero(line) < _BY_CHANCE:
        return "its numbers are whole, and theirs are not"
    are_places = np.array_equal(rest, rest.T) and not np.diag(rest).any()
    if are_places and _breaks_triangles(line, rest):
        return "without it they are distances between places, and its numbers cannot be"
    return None


def _breaks_triangles(line: Floats, distances: Floats) -> bool:
    """Tell whether no place can have these distances to some others, even allowing for detours and rounding."""
    is_too_uneven = np.abs(line[:, None] - line) > _DETOUR * distances + 1
    return bool((is_too_uneven | (_DETOUR * (line[:, None] + line) + 1 < distances)).any())


def _cure(subject: Subject, role: str, at: int) -> str:
    ids = subject.site_ids if role == "site" else subject.customer_ids
    if not subject.free_roles or not ids:
        return "If it holds totals, codes, capacities or demand, take it out of the matrix."
    name = as_choice(ids[at])
    amounts = " or ".join(f"--columns {one}={name}" for one in subject.free_roles[:: -1 if role == "site" else 1])
    return (
        f"If it is a total, delete it. If it holds amounts, give {amounts}. For a column of ids, give "
        f"--columns site={name} or --columns customer={name}."
    )

"""The margins of a matrix: rows and columns that hold fixed costs, unit costs, capacities or demand.

Which of those a margin holds is its *role*. A label shows that by being a *usual name*, which is one that is listed for
the role, or else by its separate *words*.
"""

import re
from pathlib import Path

import numpy as np

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.wording import quoted
from bfpa_ray.problems.location.doubts.advice import spell_column, typeable_label
from bfpa_ray.problems.location.tables.names import hints_at, is_usual_name, is_usual_name_of, meanings_of
from bfpa_ray.problems.location.tables.roles import Choices, chosen_columns
from bfpa_ray.problems.location.tables.vocabulary import Meaning

# What each margin has a value for.
MARGIN_OWNERS = {"fixed_cost": "sites", "unit_cost": "sites", "capacity": "sites", "demand": "customers"}
UNUSED = "unused"  # The role of a margin that the user has switched off.
_LABELS_AT_AN_END = 3  # Words count only in so many of the first labels, and of the last.


def is_margin_name(label: str, role: str) -> bool:
    """Tell whether a label is a usual name of a margin's role."""
    return is_usual_name_of(label, "sites" if role == "unit_cost" else "costs", role)


def margin_roles(
    path: Path, labels: list[str] | None, count: int, other_labels: list[str] | None, chosen: Choices
) -> np.ndarray:
    """Return the role of each row, or of each column. That of a site or a customer is empty.

    Args:
        labels: Those of the rows, or of the columns.
        count: How many rows or columns there are.
        other_labels: Those of the other side of the matrix.
        chosen: The user's label for some roles. An empty one switches a role off.
    """
    roles = np.full(count, "", object)
    labels = labels or []
    usual = [index for index, label in enumerate(labels) if is_usual_name(label)]
    for role in MARGIN_OWNERS:
        margins = (
            chosen_columns(labels, chosen.get(role, ""))
            or [index for index in usual if is_margin_name(labels[index], role)]
            or _margin_by_words(path, role, labels, other_labels or [], chosen)
        )
        roles[margins] = UNUSED if chosen.get(role) == "" else role
    return roles


def _margin_by_words(path: Path, role: str, labels: list[str], other_labels: list[str], chosen: Choices) -> list[int]:
    """Find the margin of a role by the words in its label, or ask if they leave doubt.

    Words count only if they mark a single label: "Demand 1" and "Demand 2" are customers.
    """
    indices = range(len(labels))
    at_the_ends = {*indices[:_LABELS_AT_AN_END], *indices[-_LABELS_AT_AN_END:]}
    hinted = [index for index in at_the_ends if hints_at(labels[index], "sites", role)]
    if len(hinted) != 1 or len(labels) == 1:
        return []
    label = labels[hinted[0]]
    has_clear_word = bool(meanings_of(label) & {Meaning.DEMAND, Meaning.FIXED})
    is_clearly_capacity = role == "capacity" and not re.search(r"(?i)\bcap\b", label)
    is_the_only_extra = set(labels) - set(other_labels) == {label}  # The rest are places on both sides.
    if has_clear_word or is_clearly_capacity or is_the_only_extra:
        return hinted
    if role not in chosen and role != "capacity":  # A town may be called Sales.
        refuse_doubtful(
            f"{path}: {quoted(label)} could be a site or a customer, or hold the {role}. If it does, give "
            f"{spell_column(role, typeable_label(label))}; {spell_column(role, '')} takes it as a site or a customer."
        )
    return []

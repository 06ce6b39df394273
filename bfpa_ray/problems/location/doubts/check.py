"""Running the checks. Each warns with the cure, and takes a moment at most on an instance that is in order."""

from collections.abc import Iterable
from weakref import WeakSet

from bfpa_ray.problems.location.doubts import costs, places, reach
from bfpa_ray.problems.location.doubts.subject import Subject
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.points import PointService
from bfpa_ray.problems.problem import Problem
from bfpa_ray.wording import logger

log = logger(__name__)

# A fault of one group would set off the later ones too, with advice that does not apply.
_GROUPS = (
    (places.different_worlds,),
    (places.degrees_on_a_plane, places.places_at_the_origin, costs.only_zeros_and_ones),
    (costs.places_that_may_not_serve_themselves, costs.margin_among_the_costs),
    (reach.wider_than_the_map, reach.covers_nothing, costs.one_customer_makes_the_cost),
)
_checked: WeakSet[Problem] = WeakSet()


def doubts_about(subject: Subject) -> list[str]:
    groups = ([doubt for check in group for doubt in check(subject)] for group in _GROUPS)
    return next(filter(None, groups), []) if len(subject.candidates) else []


def warn_of_doubts(subject: Subject) -> None:
    for doubt in doubts_about(subject):
        log.warning("%s", doubt)


def note_as_checked(problems: Iterable[Problem]) -> None:
    _checked.update(problems)


def check_once(variants: list[Problem]) -> None:
    """Check an instance, or one of several that differ only in their number of sites, unless that has been done."""
    if isinstance(instance := variants[0], Instance) and instance not in _checked:
        geography = instance.geography if isinstance(instance.service, PointService) else None
        ids = instance.site_ids, instance.customer_ids
        warn_of_doubts(Subject(instance.name, instance.service, instance.candidates, *ids, geography))
    note_as_checked(variants)

"""Running the checks of an instance. Each takes a moment at most on one that is in order."""

from collections.abc import Collection, Sequence

from bfpa_ray.core.doubts import accepting, doubt
from bfpa_ray.core.wording import logger
from bfpa_ray.problems.location.doubts import costs, places, reach
from bfpa_ray.problems.location.doubts.background import background_of, remember
from bfpa_ray.problems.location.doubts.subject import Subject
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Constraints

log = logger(__name__)

_OF_THE_RADIUS = (reach.wider_than_the_map, reach.covers_nothing)
# The first to fail is the one that users hear of, so a cause stands before the checks that it would set off too.
_OF_TABLES = (
    places.different_worlds,
    places.degrees_on_a_plane,
    places.places_at_the_origin,
    costs.only_zeros_and_ones,
    costs.half_of_zeros,
    costs.places_that_may_not_serve_themselves,
    costs.margin_among_the_costs,
    *_OF_THE_RADIUS,
    costs.one_customer_makes_the_cost,
)


def check_tables(subject: Subject) -> None:
    """Refuse an instance from tables that fails a check, unless its owner accepts that."""
    if not len(subject.candidates):
        return
    for check in _OF_TABLES:
        for finding in check(subject):
            doubt(*finding)


def check_variants(
    problem: Instance, variants: Sequence[Instance], constraints: Constraints, accepted: Collection[str]
) -> None:
    """Check a radius that constraints add to a finished problem, and pass its background on to the variants.

    Arrays, generators and benchmark files have one reading, in their owner's units. So an odd radius on those is
    only pointed out.
    """
    instance = variants[0]
    background = background_of(problem).after(constraints, accepted)
    remember(variants, background)
    if constraints.cover is None and constraints.max_distance is None:
        return
    subject = Subject(instance.name, instance.service, instance.candidates, instance.site_ids, instance.customer_ids)
    for finding in (finding for check in _OF_THE_RADIUS for finding in check(subject)):
        if background.is_from_tables:
            with accepting(background.accepted):
                doubt(*finding)
        elif finding.check not in background.accepted:
            log.warning("%s", finding.message)

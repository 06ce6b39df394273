"""Running the checks of an instance. Each takes a moment at most on one that is in order."""

import logging
from collections.abc import Collection, Sequence

from bfpa_ray.core.doubts import accepting, refuse_doubtful
from bfpa_ray.problems.location.doubts import costs, margins, places, reach
from bfpa_ray.problems.location.doubts.parts import InstanceParts
from bfpa_ray.problems.location.doubts.provenance import provenance_of, record_provenance
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Constraints

log = logging.getLogger(__name__)

_RADIUS_CHECKS = (reach.wider_than_the_map, reach.covers_nothing)
# The first to fail is the one that users hear of, so a cause stands before the checks that it would set off too.
_TABLE_CHECKS = (
    places.tables_far_apart,
    places.degrees_on_a_plane,
    places.places_at_the_origin,
    costs.only_zeros_and_ones,
    costs.half_of_zeros,
    costs.places_that_may_not_serve_themselves,
    margins.margin_among_the_costs,
    *_RADIUS_CHECKS,
    costs.one_customer_makes_the_cost,
)


def check_tables(parts: InstanceParts) -> None:
    """Refuse an instance from tables that fails a check, unless its owner accepts that."""
    if not len(parts.candidates):  # No site may open.
        return
    for check in _TABLE_CHECKS:
        for finding in check(parts):
            refuse_doubtful(finding.message, finding.check)


def check_variants(
    problem: Instance, variants: Sequence[Instance], constraints: Constraints, accepted: Collection[str]
) -> None:
    """Check a radius that constraints add to a finished problem, and pass its provenance on to the variants.

    The `variants` are the problem under the constraints, one for each number of sites. Its provenance says where it
    came from, and which checks it may fail; `accepted` names more of those.

    Arrays, generators and benchmark files have one reading, in their owner's units. So an odd radius on those is
    only pointed out.
    """
    provenance = provenance_of(problem).with_options(constraints, accepted)
    record_provenance(variants, provenance)
    if constraints.cover is None and constraints.max_distance is None:
        return
    instance = variants[0]
    parts = InstanceParts(
        instance.name, instance.service, instance.candidates, instance.site_ids, instance.customer_ids
    )
    for check in _RADIUS_CHECKS:
        for finding in check(parts):
            if provenance.is_from_tables:
                with accepting(provenance.accepted):
                    refuse_doubtful(finding.message, finding.check)
            elif finding.check not in provenance.accepted:
                log.warning("%s", finding.message)

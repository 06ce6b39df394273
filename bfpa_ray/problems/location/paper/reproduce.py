"""The sections of the report that reproduces a paper.

The paper is Ozsoydan and Kasirga (2024), on bFPA, their binary flower pollination algorithm. FPA is the original
algorithm on real numbers. The *schedule* is the rule by which the step size of bFPA's mutation decays.
"""

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.paper import exhibits, published
from bfpa_ray.problems.location.paper.claims import Claim, all_claims, large_gaps, rivals
from bfpa_ray.problems.location.paper.measurements import LARGE_VARIANTS, VARIANTS, Measurements
from bfpa_ray.runner.experiment.options import Repetition, Resources

TITLE = "Ozsoydan and Kasirga (2024), reproduced"


def reproduce(
    folder: StoragePath, repetition: Repetition, resources: Resources, progress: bool = False
) -> list[Section]:
    """Run the paper's experiments, and make the sections of their report.

    The first section's table holds the claims.
    """
    if repetition.replicates < 2:
        raise InputError("replicates is 1; the tests need at least 2, and the paper has 30.")
    measured = Measurements(folder, repetition, resources, progress)
    table2 = exhibits.table2(measured)
    fpa = VARIANTS["FPA"]
    claims = Table(
        "claims", "Each claim, and what was measured", [*map(Column, Claim._fields)], [*all_claims(measured, table2)]
    )
    claims.note = "Where a claim is that figures are equal, it agrees unless the test rejects that at the 5% level."
    source = f"{published.CITATION} Runs an instance: {repetition.replicates}. Seed: {repetition.seed}."
    baseline = (
        "Rows labelled as the paper's figures are copied from it. Every measured row has bFPA's evaluations, and "
        "its algorithm's defaults. FPA is "
        f"Algorithm 1 with a sigmoid transfer, with p = {fpa.p:g}, λ = 1.5, Lévy steps scaled by "
        f"{fpa.levy_scale:g} and positions within ±{fpa.sigmoid_range:g}."
    )
    with figures.styled():
        results = [table2, exhibits.table3(measured), exhibits.table3_hits(measured), rivals(measured)]
        return [
            Section("Claims", [source], [claims]),
            Section("The schedule", [], [exhibits.table1()], [exhibits.figure2()]),
            Section("Results", [baseline], results, [exhibits.figure3(measured)]),
            Section("Ranks", [], [exhibits.table4(measured), exhibits.table5(measured)]),
            Section(
                "Size and cost",
                [],
                [_large_instances_table(measured)] if measured.large else [],
                [exhibits.timing_figure(measured)],
            ),
        ]


def _large_instances_table(measured: Measurements) -> Table:
    gaps = [Column(f"mean gap %, step size {step}", table.brief) for step in LARGE_VARIANTS]
    means = [large_gaps(measured, step).mean(axis=1) for step in LARGE_VARIANTS]
    result = Table(
        "large-instances",
        "Larger instances than the paper's",
        [Column("instance"), Column("sites", table.count), *gaps],
    )
    result.rows += [[problem.name, problem.n_bits, *row] for problem, *row in zip(measured.large, *means, strict=True)]
    return result

"""The answers for several numbers of sites, side by side."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bfpa_ray.analysis.reports import figures
from bfpa_ray.problems.location.plans.answer import allowed_sites, standing_of
from bfpa_ray.problems.location.plans.solution import Solution


def draw_curve(solutions: Sequence[Solution], name: str) -> Figure:
    counts = [*map(allowed_sites, solutions)]
    standings = [*map(standing_of, solutions)]
    values = [one.value for one in standings]
    bounds = [one.bound for one in standings]
    is_cover = solutions[0].instance.service.cost_function.is_max_cover()
    is_exact = all(one.instance.count and one.instance.count.least == one.instance.count.most for one in solutions)
    with figures.styled():
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.add_subplot(
            title=figures.text(name),
            xlabel="open sites" if is_exact else "open sites, at most",
            ylabel="demand covered" if is_cover else "cost",
        )
        axes.plot(counts, values, marker="o", ms=4, color=figures.COLOURS[0], label="best found", zorder=3)
        if not all(one.optimal for one in solutions):
            axes.plot(counts, bounds, ls="--", color=figures.COLOURS[1], label=standings[0].bound_name)
            axes.legend(frameon=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure

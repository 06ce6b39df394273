"""The plot of the answers for several numbers of sites."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bfpa_ray.analysis.reports import figures
from bfpa_ray.problems.location.plans.solution import Solution, most_sites_allowed
from bfpa_ray.problems.location.plans.summary import objective_of


def draw_curve(solutions: Sequence[Solution], name: str) -> Figure:
    """Plot the objective against the number of sites, with its bound unless every answer is optimal."""
    most_sites = [most_sites_allowed(solution) for solution in solutions]
    objectives = [objective_of(solution) for solution in solutions]
    is_cover = solutions[0].instance.service.cost_function.is_max_cover()
    site_ranges = [solution.instance.count for solution in solutions]
    is_number_fixed = all(site_range and site_range.least == site_range.most for site_range in site_ranges)
    with figures.styled():
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.add_subplot(
            title=figures.text(name),
            xlabel="open sites" if is_number_fixed else "open sites, at most",
            ylabel="demand covered" if is_cover else "cost",
        )
        values = [objective.value for objective in objectives]
        axes.plot(most_sites, values, marker="o", ms=4, color=figures.COLOURS[0], label="best found", zorder=3)
        if not all(solution.optimal for solution in solutions):
            bounds = [objective.bound for objective in objectives]
            axes.plot(most_sites, bounds, ls="--", color=figures.COLOURS[1], label=objectives[0].bound_name)
            axes.legend(frameon=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure

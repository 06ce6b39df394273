"""What a sweep teaches: each parameter's share of the variance, its main effect, and how they change with size.

A *factor* is a parameter that varies: its *levels* are its values, and its `codes` give each setting's place among
those. The *design* is the settings that are analysed, its `members`, with their factors. A *term* is one factor or a
pair, as a tuple of their places in the design. The *measure* is the gap or, where all these settings always hit, the
effort to the target.
"""

import math

import numpy as np
from matplotlib.axes import Axes

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.sweep.heat_maps import grid_maps, sample_maps
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.effects import Analysis, Effects, MainEffect, Term
from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.factors import Factor, FactorDesign, largest_design
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Measure, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import counted

_LEAST_SETTINGS = 4
_MOST_SIZE_GROUPS = 3
_MOST_NAMED = 3  # Terms in the text, as the next two are in the terminal and in the figure.
_MOST_PRINTED = 6
_MOST_DRAWN = 12
_MOST_PANELS = 12


def effects_section(runs: Runs, ranking: Ranking, level: float = ALPHA) -> Section | None:
    """Make the section on the parameters, if the settings vary any. `level` is that of significance."""
    design = largest_design(runs.settings)
    # Effort is known only of the runs that reached the target.
    is_by_effort = ranking.is_by_effort() and {*design.members} <= {entry.setting for entry in ranking.entries}
    measure = ranking.measure if is_by_effort else ranking.gap
    section = Section("What matters")
    names = [factor.name for factor in design.factors]
    analysis = Analysis(runs, design, measure.values) if _is_worth_analysing(design) else None
    if analysis and analysis.has_model() and _is_worth_analysing(analysis.design):
        effects = analysis.fit()
        _add_effects(section, runs, analysis, effects, measure, level)
        shares = {factor.name: effects.shares[place,] for place, factor in enumerate(analysis.design.factors)}
        names.sort(key=lambda name: -shares.get(name, 0))
        if design.is_sampled() and len(shares) > 1:
            section.plots += sample_maps(analysis, effects.means, names, measure)
    elif analysis and len(design.members) > MOST_COMPARED:
        section.paragraphs.append(
            "These settings do not tell the effects of their parameters apart. For that, run a whole grid, or sample "
            "some dozens of points for each parameter."
        )
    if not design.is_sampled():
        section.plots += grid_maps(runs, design.part_fit_for_a_grid(), names, measure)
    return section if section.paragraphs or section.plots else None


def _is_worth_analysing(design: FactorDesign) -> bool:
    """Tell whether an analysis would add to the ranking. For one parameter whose values are words, it would not."""
    has_shape = len(design.factors) > 1 or any(factor.is_numeric() for factor in design.factors)
    return has_shape and len(design.members) >= _LEAST_SETTINGS


def _add_effects(
    section: Section, runs: Runs, analysis: Analysis, effects: Effects, measure: Measure, alpha: float
) -> None:
    """Add the text, the tables and the figures of an analysis to a section."""
    factors = analysis.design.factors
    size_groups = _grouped_by_size(runs, list(analysis.replicates))  # Its keys are the analysed instances.
    by_size = {name: analysis.fit(instances) for name, instances in size_groups.items()}
    largest_first = sorted(effects.shares, key=lambda term: -effects.shares[term])
    names = {term: " × ".join(factors[place].name for place in term) for term in largest_first}
    section.paragraphs.append(_in_words(runs, analysis, effects, names, measure, alpha))
    section.tables += [_shares_table(effects, by_size, names), _main_effects_table(factors, effects, measure)]
    if len(factors) > 1:
        section.plots.append(_shares_plot(effects, by_size, names))
    drawn = [term[0] for term in largest_first if len(term) == 1][:_MOST_PANELS]
    section.plots.append(_main_effects_plot(factors, drawn, effects, measure))
    if by_size:
        section.plots.append(_by_size_plot(factors, drawn, by_size, measure))


def _grouped_by_size(runs: Runs, instances: list[int]) -> dict[str, list[int]]:
    """Split instances into a few groups by their number of bits; into none, if they have one size."""
    sizes = runs.sizes[instances]
    distinct = np.unique(sizes)
    if len(distinct) < 2 or np.isnan(sizes).any():
        return {}
    groups = {}
    for group_sizes in np.array_split(distinct, min(len(distinct), _MOST_SIZE_GROUPS)):
        least = group_sizes[0]
        most = group_sizes[-1]
        name = f"n={least:.0f}" if least == most else f"n={least:.0f}–{most:.0f}"
        groups[name] = [instance for instance in instances if least <= runs.sizes[instance] <= most]
    return groups


def _in_words(
    runs: Runs, analysis: Analysis, effects: Effects, names: dict[Term, str], measure: Measure, alpha: float
) -> str:
    count = len(analysis.design.members)
    significant = [term for term in names if effects.p[term] < alpha]
    at_level = "" if alpha == ALPHA else f" at {table.significance_level(alpha)}"
    text = f"Which parameters move the {measure.name}? "
    if not any(effects.shares.values()) and not effects.rest and not effects.noise > 0:
        text += "None: it is the same for all settings."
    elif all(map(math.isnan, effects.p.values())):
        text += "To tell their effects from chance, each setting needs at least 5 replicates."
    elif not significant:
        text += f"None has a significant effect{at_level}."
    else:
        listed = ", ".join(f"{names[term]} {effects.shares[term]:.0%}" for term in significant[:_MOST_NAMED])
        text += f"The largest significant shares of its variance over {count:,} settings{at_level} are: {listed}."
    if left_out := len(runs.settings) - count:
        text += f" To compare like with like, this leaves out {counted(left_out, 'setting')}."
    return text


def _shares_table(effects: Effects, by_size: dict[str, Effects], names: dict[Term, str]) -> Table:
    fits = {"share %": effects} | by_size
    columns = [Column("parameter"), *(Column(name, "{:.1f}".format) for name in fits), table.p_column()]
    result = Table("effects", "Shares of the variance", columns, terminal_rows=_MOST_PRINTED)
    for term, name in names.items():
        result.rows.append([name, *(100 * fit.shares[term] for fit in fits.values()), effects.p[term]])
    result.rows.append(["the rest", *(100 * fit.rest for fit in fits.values()), None])
    result.rows.append(["noise", *(100 * fit.noise for fit in fits.values()), None])
    result.note = "A pair's share is what the two do together, beyond what each does alone."
    if by_size:
        result.note += " n is an instance's size."
    return result


def _main_effects_table(factors: list[Factor], effects: Effects, measure: Measure) -> Table:
    columns = [Column("parameter"), Column("value"), Column(measure.axis_label(), table.brief)]
    result = Table("main-effects", "Main effects", columns, note="95% intervals are in brackets.", terminal_rows=0)
    for factor, main in zip(factors, effects.main, strict=True):
        for level, mean, low, high in zip(main.levels, main.mean, main.low, main.high, strict=True):
            estimate = (float(mean), float(low), float(high))
            result.rows.append([factor.name, show_value(factor.levels[level]), estimate])
    return result


def _shares_plot(effects: Effects, by_size: dict[str, Effects], names: dict[Term, str]) -> Plot:
    terms = list(names)[:_MOST_DRAWN]
    labels = [*(names[term] for term in terms), "the rest", "noise"]

    def shares_of(fit: Effects) -> Floats:
        return 100 * np.nan_to_num([*(fit.shares[term] for term in terms), fit.rest, fit.noise])

    figure, (axes,) = figures.panels(1, height=0.25 * len(labels) - 0.8)
    axes.barh(range(len(labels)), shares_of(effects), color=figures.GREY, label="all instances" if by_size else None)
    for index, (name, fit) in enumerate(by_size.items()):
        rows = np.arange(len(labels)) + 0.2 * (index - (len(by_size) - 1) / 2)
        axes.plot(shares_of(fit), rows, linestyle="", label=name, clip_on=False, **figures.point_style(index))
    figures.label_rows(axes, labels)
    axes.set(xlabel="share of the variance (%)", xlim=(0, None))
    figures.shared_legend(figure)
    caption = "The rest is what three or more parameters do together, and any detail finer than the model. "
    caption += "Noise is what more replicates would remove."
    return Plot("effects", "Which parameters matter", figure, caption)


def _main_effects_plot(factors: list[Factor], drawn: list[int], effects: Effects, measure: Measure) -> Plot:
    """Draw a panel for each factor whose place is in `drawn`, all on one scale."""
    figure, panels = figures.panels(len(drawn))
    has_dots = any(factors[place].is_continuous() for place in drawn)
    low, high = _range_to_show([effects.main[place] for place in drawn], effects.means if has_dots else None)
    for place, axes in zip(drawn, panels, strict=True):
        factor = factors[place]
        positions = _lay_out(axes, factor)
        if factor.is_continuous():
            axes.scatter(positions[factor.codes], effects.means, s=5, color=figures.GREY, lw=0, rasterized=True)
        _draw_effect(axes, factor, positions, effects.main[place])
        if high > low:
            axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        _set_shared_y_label(axes, measure.axis_label())
    caption = "The mean at each value of a parameter, over all values of the others, with its 95% interval."
    if has_dots:
        caption += " A dot is a setting; the worst twentieth may be off the scale."
    return Plot("main-effects", "Main effects", figure, caption)


def _range_to_show(main_effects: list[MainEffect], dots: Floats | None) -> tuple[float, float]:
    """Find the range of some main effects with their intervals, and of all but the worst twentieth of any dots."""
    parts = [values for main in main_effects for values in (main.low, main.high, main.mean)]
    if dots is not None:
        parts.append(np.percentile(dots, [0, 95]))
    shown = np.concatenate(parts)
    return np.nanmin(shown), np.nanmax(shown)


def _by_size_plot(factors: list[Factor], drawn: list[int], by_size: dict[str, Effects], measure: Measure) -> Plot:
    figure, panels = figures.panels(len(drawn))
    for place, axes in zip(drawn, panels, strict=True):
        positions = _lay_out(axes, factors[place])
        for index, (name, fit) in enumerate(by_size.items()):
            mean = fit.means.mean()
            if mean > 0:
                _draw_effect(axes, factors[place], positions, fit.main[place].divided_by(mean), index, name)
        _set_shared_y_label(axes, f"{measure.name}, relative")
    highest = max(axes.get_ylim()[1] for axes in panels)
    for axes in panels:
        axes.set_ylim(0, highest)
    figures.shared_legend(figure)
    caption = "The main effects for instances of each size n, each divided by that size's mean over all settings."
    return Plot("effects-by-size", "Main effects by the size of the instance", figure, caption)


def _set_shared_y_label(axes: Axes, label: str) -> None:
    """Label a panel's y axis, but show that only in the first column."""
    axes.set_ylabel(label, visible=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]


def _lay_out(axes: Axes, factor: Factor) -> Floats:
    """Make an x axis for a parameter, and return where its levels lie on it."""
    if factor.is_continuous():
        axes.set_xlabel(figures.text(factor.axis_label(), 40))
        numbers = factor.numbers()
        spans_a_decade = numbers[0] > 0 and numbers[-1] > 10 * numbers[0]
        if spans_a_decade and np.median(numbers[factor.codes]) < 0.3 * numbers[-1]:
            axes.set_xscale("log")
        return numbers
    labels = [figures.text(show_value(level), 20) for level in factor.levels]
    is_crowded = (1 + max(map(len, labels))) * len(labels) > 30
    axes.set_xticks(
        range(len(labels)), labels, rotation=45 if is_crowded else 0, ha="right" if is_crowded else "center"
    )
    axes.set(xlim=(-0.5, len(labels) - 0.5), xlabel=figures.text(factor.name, 40))
    return np.arange(len(labels), dtype=float)


def _draw_effect(
    axes: Axes, factor: Factor, positions: Floats, main: MainEffect, index: int = 0, label: str | None = None
) -> None:
    """Draw a main effect as a line in a band, or as points with error bars. `index` chooses the style."""
    x = positions[main.levels]
    style = figures.line_style(index)
    if factor.is_continuous():
        axes.plot(x, main.mean, label=label, **style)
        axes.fill_between(x, main.low, main.high, color=style["color"], alpha=0.2, linewidth=0)
        return
    style |= figures.point_style(index)
    if not factor.is_numeric():
        style["linestyle"] = ""
    if label:  # It is one of several, whose bars would hide each other.
        x = x + 0.08 * (index - 1)
    reach = np.nan_to_num([main.mean - main.low, main.high - main.mean])
    axes.errorbar(x, main.mean, reach, elinewidth=0.8, label=label, **style)

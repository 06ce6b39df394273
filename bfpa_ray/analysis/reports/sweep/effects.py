"""What a sweep teaches: each parameter's share of the variance, its main effect, and how they change with size."""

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
from bfpa_ray.errors import counted

_LEAST_SETTINGS = 4
_MOST_SIZES = 3
_MOST_NAMED = 3
_MOST_PRINTED = 6
_MOST_DRAWN = 12
_MOST_PANELS = 12


def effects_section(runs: Runs, ranking: Ranking, level: float = ALPHA) -> Section | None:
    """Make the section on the parameters, if the settings vary any."""
    design = largest_design(runs.settings)
    # Effort is known only of the runs that reached the target.
    is_by_effort = ranking.is_by_effort() and {*design.members} <= {entry.setting for entry in ranking.entries}
    measure = ranking.measure if is_by_effort else ranking.gap
    section = Section("What matters")
    names = [factor.name for factor in design.factors]
    analysis = Analysis(runs, design, measure.values) if _is_worth_analysing(design) else None
    if analysis and analysis.terms and _is_worth_analysing(analysis.design):
        effects = _add_effects(section, runs, analysis, measure, level)
        weights = {one.name: effects.shares[at,] for at, one in enumerate(analysis.design.factors)}
        names.sort(key=lambda name: -weights.get(name, 0))
        if design.is_sampled() and len(weights) > 1:
            section.plots += sample_maps(analysis, effects.means, names, measure)
    elif analysis and len(design.members) > MOST_COMPARED:
        section.paragraphs.append(
            "These settings do not tell the effects of their parameters apart. For that, run a whole grid, or sample "
            "some dozens of points for each parameter."
        )
    if not design.is_sampled():
        section.plots += grid_maps(runs, design.near_grid(), names, measure)
    return section if section.paragraphs or section.plots else None


def _is_worth_analysing(design: FactorDesign) -> bool:
    has_shape = len(design.factors) > 1 or any(factor.numbers() is not None for factor in design.factors)
    return has_shape and len(design.members) >= _LEAST_SETTINGS


def _add_effects(section: Section, runs: Runs, analysis: Analysis, measure: Measure, level: float) -> Effects:
    factors = analysis.design.factors
    effects = analysis.fit([*analysis.replicates])
    by_size = {name: analysis.fit(own) for name, own in _by_size(runs, [*analysis.replicates]).items()}
    terms = sorted(effects.shares, key=lambda term: -effects.shares[term])
    names = {term: " × ".join(factors[at].name for at in term) for term in terms}
    section.paragraphs.append(_in_words(runs, analysis, effects, names, measure, level))
    section.tables += [_shares(effects, by_size, names), _main_effects(factors, effects, measure)]
    if len(factors) > 1:
        section.plots.append(_shares_plot(effects, by_size, names))
    drawn = [term[0] for term in terms if len(term) == 1][:_MOST_PANELS]
    section.plots.append(_main_effects_plot(factors, drawn, effects, measure))
    if by_size:
        section.plots.append(_by_size_plot(factors, drawn, by_size, measure))
    return effects


def _by_size(runs: Runs, instances: list[int]) -> dict[str, list[int]]:
    """Split instances into a few groups by their number of bits; into none, if they have one size."""
    sizes = runs.sizes[instances]
    distinct = np.unique(sizes)
    groups = {}
    if len(distinct) < 2 or np.isnan(sizes).any():
        return {}
    for own in np.array_split(distinct, min(len(distinct), _MOST_SIZES)):
        span = "–".join(f"{size:.0f}" for size in np.unique(own[[0, -1]]))
        groups[f"n={span}"] = [at for at, size in zip(instances, sizes, strict=True) if size in own]
    return groups


def _in_words(
    runs: Runs, analysis: Analysis, effects: Effects, names: dict[Term, str], measure: Measure, level: float
) -> str:
    count = len(analysis.design.members)
    found = [term for term in names if effects.p[term] < level]
    at_level = "" if level == ALPHA else f" at {table.significance_level(level)}"
    text = f"Which parameters move the {measure.name}? "
    if not any(effects.shares.values()) and not effects.rest and not effects.noise > 0:
        text += "None: it is the same for all settings."
    elif all(map(math.isnan, effects.p.values())):
        text += "To tell their effects from chance, each setting needs at least 5 replicates."
    elif not found:
        text += f"None has a significant effect{at_level}."
    else:
        listed = ", ".join(f"{names[term]} {effects.shares[term]:.0%}" for term in found[:_MOST_NAMED])
        text += f"The largest significant shares of its variance over {count:,} settings{at_level} are: {listed}."
    if left_out := len(runs.settings) - count:
        text += f" To compare like with like, this leaves out {counted(left_out, 'setting')}."
    return text


def _shares(effects: Effects, by_size: dict[str, Effects], names: dict[Term, str]) -> Table:
    fits = {"share %": effects} | by_size
    columns = [Column("parameter"), *(Column(name, "{:.1f}".format) for name in fits), table.p_column()]
    result = Table("effects", "Shares of the variance", columns, printed=_MOST_PRINTED)
    for term, name in names.items():
        result.rows.append([name, *(100 * one.shares[term] for one in fits.values()), effects.p[term]])
    result.rows.append(["the rest", *(100 * one.rest for one in fits.values()), None])
    result.rows.append(["noise", *(100 * one.noise for one in fits.values()), None])
    result.note = "A pair's share is what the two do together, beyond what each does alone."
    result.note += " n is an instance's size." * bool(by_size)
    return result


def _main_effects(factors: list[Factor], effects: Effects, measure: Measure) -> Table:
    columns = [Column("parameter"), Column("value"), Column(measure.axis_label(), table.brief)]
    result = Table("main-effects", "Main effects", columns, note="95% intervals are in brackets.", printed=0)
    for factor, main in zip(factors, effects.main, strict=True):
        for level, *estimate in zip(*main, strict=True):
            result.rows.append([factor.name, show_value(factor.levels[level]), tuple(map(float, estimate))])
    return result


def _shares_plot(effects: Effects, by_size: dict[str, Effects], names: dict[Term, str]) -> Plot:
    terms = [*names][:_MOST_DRAWN]
    labels = [*(names[term] for term in terms), "the rest", "noise"]

    def shares_of(fit: Effects) -> Floats:
        return 100 * np.nan_to_num([*(fit.shares[term] for term in terms), fit.rest, fit.noise])

    figure, (axes,) = figures.panels(1, height=0.25 * len(labels) - 0.8)
    axes.barh(range(len(labels)), shares_of(effects), color=figures.GREY, label="all instances" if by_size else None)
    for at, (name, fit) in enumerate(by_size.items()):
        rows = np.arange(len(labels)) + 0.2 * (at - (len(by_size) - 1) / 2)
        axes.plot(shares_of(fit), rows, linestyle="", label=name, clip_on=False, **figures.point_style(at))
    figures.label_rows(axes, labels)
    axes.set(xlabel="share of the variance (%)", xlim=(0, None))
    figures.shared_legend(figure)
    caption = "The rest is what three or more parameters do together, and any detail finer than the model. "
    caption += "Noise is what more replicates would remove."
    return Plot("effects", "Which parameters matter", figure, caption)


def _main_effects_plot(factors: list[Factor], drawn: list[int], effects: Effects, measure: Measure) -> Plot:
    figure, panels = figures.panels(len(drawn))
    ends = [end for at in drawn for end in (*effects.main[at].low, *effects.main[at].high, *effects.main[at].mean)]
    has_dots = any(factors[at].is_continuous() for at in drawn)
    ends += [*np.percentile(effects.means, [0, 95])] if has_dots else []
    low = np.nanmin(ends)
    high = np.nanmax(ends)
    for at, axes in zip(drawn, panels, strict=True):
        factor = factors[at]
        places = _lay_out(axes, factors[at])
        if factor.is_continuous():
            axes.scatter(places[factor.codes], effects.means, s=5, color=figures.GREY, lw=0, rasterized=True)
        _draw_effect(axes, factor, places, effects.main[at], 0, None)
        if high > low:
            axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        axes.set_ylabel(measure.axis_label(), visible=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    caption = "The mean at each value of a parameter, over all values of the others, with its 95% interval."
    caption += " A dot is a setting; the worst twentieth may be off the scale." * has_dots
    return Plot("main-effects", "Main effects", figure, caption)


def _by_size_plot(factors: list[Factor], drawn: list[int], by_size: dict[str, Effects], measure: Measure) -> Plot:
    figure, panels = figures.panels(len(drawn))
    for at, axes in zip(drawn, panels, strict=True):
        places = _lay_out(axes, factors[at])
        for index, (name, fit) in enumerate(by_size.items()):
            if (mean := fit.means.mean()) > 0:
                levels, *curves = fit.main[at]
                _draw_effect(
                    axes, factors[at], places, MainEffect(levels, *(one / mean for one in curves)), index, name
                )
        axes.set_ylabel(f"{measure.name}, relative", visible=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    highest = max(axes.get_ylim()[1] for axes in panels)
    for axes in panels:
        axes.set_ylim(0, highest)
    figures.shared_legend(figure)
    caption = "The main effects for instances of each size n, each divided by that size's mean over all settings."
    return Plot("effects-by-size", "Main effects by the size of the instance", figure, caption)


def _lay_out(axes: Axes, factor: Factor) -> Floats:
    """Make an x axis for a parameter, and return where its levels lie on it."""
    axes.set_xlabel(figures.text(factor.axis_label(), 40))
    if (numbers := factor.numbers()) is None or not factor.is_continuous():
        labels = [figures.text(show_value(level), 20) for level in factor.levels]
        is_crowded = (1 + max(map(len, labels))) * len(labels) > 30
        axes.set_xticks(range(len(labels)), labels, rotation=45 * is_crowded, ha="right" if is_crowded else "center")
        axes.set(xlim=(-0.5, len(labels) - 0.5), xlabel=figures.text(factor.name, 40))
        return np.arange(len(labels), dtype=float)
    if numbers[0] > 0 and numbers[-1] > 10 * numbers[0] and np.median(numbers[factor.codes]) < 0.3 * numbers[-1]:
        axes.set_xscale("log")
    return numbers


def _draw_effect(axes: Axes, factor: Factor, places: Floats, main: MainEffect, index: int, label: str | None) -> None:
    x = places[main.levels]
    style = figures.line_style(index)
    if factor.is_continuous():
        axes.plot(x, main.mean, label=label, **style)
        axes.fill_between(x, main.low, main.high, color=style["color"], alpha=0.2, linewidth=0)
        return
    style |= figures.point_style(index) | ({"linestyle": ""} if factor.numbers() is None else {})
    reach = np.nan_to_num([main.mean - main.low, main.high - main.mean])
    axes.errorbar(x + 0.08 * (index - 1) * bool(label), main.mean, reach, elinewidth=0.8, label=label, **style)

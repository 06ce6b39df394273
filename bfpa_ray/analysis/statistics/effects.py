"""Which parameters matter: functional analysis of variance (Hoeffding, Sobol), by least squares.

The settings' means are fitted by a linear model, which has a *term* for each parameter and for each pair of them. A
parameter's columns are orthonormal functions of its levels, and a pair's are the products of those. A term's variance
is then the sum of its squared coefficients. On a complete grid with few levels, this is the classical analysis.

A *factor* is a parameter that varies: its `levels` are its values, and its `codes` give each setting's place among
those. The *design* is the settings, its `members`, with their factors. It is a grid, or a scattered *sample*.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import stats

from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.factors import MOST_LEVELS, Factor, FactorDesign
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats

# The degrees of a numeric factor's polynomials, alone and in a pair. The first that the settings support are taken.
_SAMPLE_DEGREES = ((8, 4), (6, 3), (4, 2), (3, 1), (2, 1), (2, 0), (1, 0))
_GRID_DEGREES = ((MOST_LEVELS - 1, MOST_LEVELS - 1), *_SAMPLE_DEGREES)
_MOST_COEFFICIENTS = 600
_MOST_SETTINGS = 10_000
_SETTINGS_PER_COEFFICIENT = 3  # In a sample. A grid needs only one.
_MOST_CONFOUNDING = 100  # The condition number of the normal equations.
_LEAST_DEGREES_OF_FREEDOM = 4
_CURVE_POINTS = 60  # The most levels at which a main effect is given.

Term = tuple[int, ...]  # The places of one factor, or of two, among the design's factors.


class MainEffect(NamedTuple):
    """The mean at some levels of one factor, over all levels of the others, with its 95% interval."""

    levels: np.ndarray  # Places among the factor's levels.
    mean: Floats
    low: Floats
    high: Floats

    def divided_by(self, scale: float) -> "MainEffect":
        return MainEffect(self.levels, self.mean / scale, self.low / scale, self.high / scale)


class Effects(NamedTuple):
    """The result of an analysis. `shares`, `rest` and `noise` divide up the variance among the settings' means.

    Attributes:
        shares: The share of each term.
        rest: The share of three or more parameters together, and of detail that is finer than the polynomials.
        noise: The share that more replicates would remove. Without replicates it is NaN, and part of the rest.
        p: The p-value of each term, corrected for all the terms. It is NaN if nothing measures chance.
        main: The main effect of each factor.
        means: The mean of each setting.
    """

    shares: dict[Term, float]
    rest: float
    noise: float
    p: dict[Term, float]
    main: list[MainEffect]
    means: Floats


class _Model(NamedTuple):
    """A linear model of the settings' means.

    Attributes:
        matrix: The design matrix, as settings by coefficients. Its first column is the constant.
        terms: The columns of each term.
        bases: For each factor, the values of its functions, as levels by functions.
        solver: The matrix that turns the settings' means into the coefficients of least squares.
    """

    matrix: Floats
    terms: dict[Term, slice]
    bases: list[Floats]
    solver: Floats


class _Uncertainty(NamedTuple):
    """An estimate of the covariance of the coefficients, and its degrees of freedom."""

    covariance: Floats
    freedom: float

    def errors(self, weights: Floats) -> Floats:
        """Return the standard errors of some weighted sums of the coefficients, one for each row."""
        variances = np.einsum("ij,ij->i", weights @ self.covariance, weights)
        return np.sqrt(variances.clip(0))


class Analysis:
    """An analysis of variance of some settings, to fit on any of the instances that those have run.

    Attributes:
        design: The settings that are analysed. They have finite values and enough replicates on every instance, and
            form a complete grid or a sample.
        replicates: For each instance that most settings have run, how many replicates are used.
    """

    def __init__(self, runs: Runs, design: FactorDesign, values: Floats) -> None:
        """Choose the settings and the model. `values` has the measure to analyse, for each run."""
        self._runs = runs
        self._values = values
        design, self.replicates = _comparable_settings(runs, design, values)
        self._is_grid = not design.is_sampled()
        if self._is_grid:
            design = design.complete_grid()
        if len(design.members) > _MOST_SETTINGS:
            lots = np.random.default_rng(0).permutation(len(design.members))
            design = design.only(lots < _MOST_SETTINGS)
            self._is_grid = False
        self.design = design
        self._model = _richest_model(design, self._is_grid) if self.replicates and design.factors else None

    def has_model(self) -> bool:
        """Tell whether the settings can tell the effects of their parameters apart. If not, nothing can be fitted."""
        return self._model is not None

    def fit(self, instances: Sequence[int] | None = None) -> Effects:
        """Analyse the mean over some instances, or over all in `replicates`."""
        model = self._model
        assert model is not None
        by_instance = [self._values_on(instance) for instance in instances or self.replicates]
        means = np.mean([values.mean(axis=1) for values in by_instance], axis=0)
        coefficients = model.solver @ means
        residuals = means - model.matrix @ coefficients
        uncertainties = _uncertainties(model, by_instance, residuals, self._is_grid)

        squares = coefficients**2
        if uncertainties:  # Chance adds its variance to a coefficient's square.
            squares -= np.diag(uncertainties[0].covariance)
        variances = {term: max(0.0, float(squares[columns].sum())) for term, columns in model.terms.items()}
        total = float(coefficients[1:] @ coefficients[1:] + residuals @ residuals / len(means))
        unexplained = max(0.0, total - sum(variances.values()))
        noise = float(np.minimum(_noise(by_instance), unexplained))
        rest = unexplained - np.nan_to_num(noise)
        do_means_differ = np.ptp(means) > 1e-12 * abs(means[0])
        if not do_means_differ:
            total = math.inf  # Every share is then zero, and not a ratio of rounding errors.

        p_values = _p_values(coefficients, uncertainties, means)
        floor = 0 if means.min() >= 0 else -np.inf
        factors = range(len(model.bases))
        return Effects(
            shares={term: variance / total for term, variance in variances.items()},
            rest=rest / total,
            noise=noise / total,
            p={term: float(p_values[columns].min()) for term, columns in model.terms.items()},
            main=[_main_effect(model, factor, coefficients, uncertainties, floor) for factor in factors],
            means=means,
        )

    def means_with_only(self, pair: Term, means: Floats) -> Floats:
        """Subtract from the settings' means every term of the model that has a factor other than these two."""
        model = self._model
        assert model is not None
        coefficients = model.solver @ means
        others = [columns for term, columns in model.terms.items() if not set(term) <= set(pair)]
        return means - sum(model.matrix[:, columns] @ coefficients[columns] for columns in others)

    def _values_on(self, instance: int) -> Floats:
        """Return the values of an instance as settings by replicates, so that a column shares its random numbers."""
        count = self.replicates[instance]
        by_setting = []
        for setting in self.design.members:
            rows = self._runs.groups[instance, setting]
            in_order = rows[np.argsort(self._runs.random_stream_of[rows], kind="stable")]
            by_setting.append(self._values[in_order[:count]])
        return np.array(by_setting)


def _comparable_settings(runs: Runs, design: FactorDesign, values: Floats) -> tuple[FactorDesign, dict[int, int]]:
    """Keep the settings that have finite values, and on every instance at least the median number of replicates.

    Return those, and that number for each instance on which it is not zero.
    """
    counts = np.zeros((len(runs.instances), len(runs.settings)), np.int64)
    for pair, rows in runs.groups.items():
        counts[pair] = len(rows)
    counts = counts[:, design.members]
    medians = np.sort(counts, axis=1)[:, len(design.members) // 2]
    has_enough = (counts >= medians[:, None]).all(axis=0)
    is_run_used = (medians > 0)[runs.instance_of]
    is_finite = np.bincount(runs.setting_of, is_run_used & ~np.isfinite(values)) == 0
    replicates = {instance: count for instance, count in enumerate(medians.tolist()) if count}
    return design.only(has_enough & is_finite[design.members]), replicates


def _richest_model(design: FactorDesign, is_grid: bool) -> _Model | None:
    """Make the model of the highest degrees that the settings support, if they support any."""
    settings = len(design.members)
    most_coefficients = min(_MOST_COEFFICIENTS, settings if is_grid else settings / _SETTINGS_PER_COEFFICIENT)
    for degree, degree_in_pair in _GRID_DEGREES if is_grid else _SAMPLE_DEGREES:
        model = _model_of(design, degree, degree_in_pair, most_coefficients)
        if model is not None:
            return model
    return None


def _model_of(design: FactorDesign, degree: int, degree_in_pair: int, most_coefficients: float) -> _Model | None:
    """Make the model with polynomials of these degrees. Return None if it is too large, or its terms are confounded."""
    factors = design.factors
    bases = [_basis(factor, degree) for factor in factors]
    widths = [basis.shape[1] for basis in bases]
    widths_in_pair = [
        min(degree_in_pair, width) if factor.is_numeric() else width
        for factor, width in zip(factors, widths, strict=True)
    ]
    pairs = list(itertools.combinations(range(len(factors)), 2)) if degree_in_pair else []
    size = 1 + sum(widths) + sum(widths_in_pair[first] * widths_in_pair[second] for first, second in pairs)
    if size > most_coefficients:
        return None

    settings = len(design.members)
    blocks: dict[Term, Floats] = {(place,): bases[place][factor.codes] for place, factor in enumerate(factors)}
    for first, second in pairs:
        of_first = blocks[first,][:, : widths_in_pair[first]]
        of_second = blocks[second,][:, : widths_in_pair[second]]
        blocks[first, second] = (of_first[:, :, None] * of_second[:, None, :]).reshape(settings, -1)
    matrix = np.column_stack([np.ones(settings), *blocks.values()])
    normal_matrix = matrix.T @ matrix
    if np.linalg.cond(normal_matrix) > _MOST_CONFOUNDING:
        return None

    terms = {}
    start = 1  # After the constant.
    for term, block in blocks.items():
        terms[term] = slice(start, start + block.shape[1])
        start += block.shape[1]
    return _Model(matrix, terms, bases, solver=np.linalg.solve(normal_matrix, matrix.T))


def _basis(factor: Factor, degree: int) -> Floats:
    """Make functions of a factor's levels, with mean 0 and variance 1 over the settings, and uncorrelated.

    Numbers get polynomials in their rank, so it does not matter on which scale they were spaced. Words get an
    indicator for each level.
    """
    levels = len(factor.levels)
    weights = np.bincount(factor.codes) / len(factor.codes)
    if factor.is_numeric():
        ranks = 2 * np.cumsum(weights) - weights - 1  # From -1 to 1.
        functions = legvander(ranks, min(degree, levels - 1))
    else:
        functions = np.column_stack([np.ones(levels), np.eye(levels)[:, 1:]])
    # The first function is the constant. Being orthogonal to it gives the others a mean of zero.
    root_weights = np.sqrt(weights)[:, None]
    orthonormal, _ = np.linalg.qr(functions * root_weights)
    return orthonormal[:, 1:] / root_weights


def _uncertainties(model: _Model, by_instance: list[Floats], residuals: Floats, is_grid: bool) -> list[_Uncertainty]:
    """Estimate the coefficients' uncertainty in each way that applies.

    The first is the fairest, and corrects the shares. Tests and intervals go by the widest.

    `by_instance` has each instance's values, as settings by replicates.

    Settings share random numbers, but replicates and instances do not. In a sample, the choice of the points is
    chance too, and only the residuals show that.
    """
    uncertainties = [] if is_grid else _uncertainties_from_residuals(model, residuals)
    if is_grid and _fewest_replicates(by_instance) == 1:
        # The instances stand in for replicates.
        by_instance = [np.column_stack([values.mean(axis=1) for values in by_instance])]
    if _fewest_replicates(by_instance) > 1:
        from_replicates = _uncertainty_from_replicates(model, by_instance)
        if from_replicates.freedom > _LEAST_DEGREES_OF_FREEDOM - 1e-9:
            uncertainties.append(from_replicates)
    return uncertainties


def _uncertainties_from_residuals(model: _Model, residuals: Floats) -> list[_Uncertainty]:
    """Return the usual estimate of least squares, and MacKinnon and White's HC3, which allows for unequal spreads."""
    freedom = len(residuals) - len(model.solver)
    usual = model.solver @ model.solver.T * (residuals @ residuals / freedom)
    leverages = np.einsum("ij,ji->i", model.matrix, model.solver).clip(max=0.99)
    scaled = model.solver * (residuals / (1 - leverages))
    return [_Uncertainty(usual, freedom), _Uncertainty(scaled @ scaled.T, freedom)]


def _uncertainty_from_replicates(model: _Model, by_instance: list[Floats]) -> _Uncertainty:
    """Fit each replicate alone, and see how the coefficients vary. The degrees of freedom are Satterthwaite's."""
    replicates = [values.shape[1] for values in by_instance]
    covariances = [np.cov(model.solver @ values) / values.shape[1] / len(by_instance) ** 2 for values in by_instance]
    variances = np.array([np.trace(covariance[1:, 1:]) for covariance in covariances]) + 1e-300
    shares = variances / variances.sum()
    freedom = 1 / sum(share**2 / (count - 1) for share, count in zip(shares, replicates, strict=True))
    return _Uncertainty(np.sum(covariances, axis=0), freedom)


def _p_values(coefficients: Floats, uncertainties: list[_Uncertainty], means: Floats) -> Floats:
    """Test each coefficient by a two-sided t-test, with Bonferroni's correction for all but the constant."""
    count = len(coefficients)
    if not uncertainties:
        return np.full(count, np.nan)
    # Where nothing differs, rounding still leaves something of a coefficient.
    least_error = 1e-9 * np.abs(means).max() + 1e-300
    tails = []
    for uncertainty in uncertainties:
        errors = np.maximum(uncertainty.errors(np.eye(count)), least_error)
        tails.append(stats.t.sf(np.abs(coefficients) / errors, uncertainty.freedom))
    return np.minimum(1, 2 * (count - 1) * np.max(tails, axis=0))


def _main_effect(
    model: _Model, factor: int, coefficients: Floats, uncertainties: list[_Uncertainty], floor: float
) -> MainEffect:
    """Evaluate the constant and one factor's term at evenly spread levels. No value goes below `floor`."""
    basis = model.bases[factor]
    levels = np.unique(np.linspace(0, len(basis) - 1, _CURVE_POINTS).round().astype(int))
    weights = np.zeros((len(levels), len(coefficients)))
    weights[:, 0] = 1
    weights[:, model.terms[factor,]] = basis[levels]
    mean = weights @ coefficients
    margins = [stats.t.isf(ALPHA / 2, estimate.freedom) * estimate.errors(weights) for estimate in uncertainties]
    margin = np.max(margins, axis=0) if margins else np.nan
    return MainEffect(
        levels,
        mean=np.maximum(floor, mean),
        low=np.maximum(floor, mean - margin),
        high=np.maximum(floor, mean + margin),
    )


def _noise(by_instance: list[Floats]) -> float:
    """Estimate the variance among the settings' means that more replicates would remove."""
    if _fewest_replicates(by_instance) < 2:
        return math.nan
    variances = []
    for values in by_instance:
        deviations = values - values.mean(axis=0)  # Luck that all the settings share sets none of them apart.
        variances.append(deviations.var(axis=1, ddof=1).mean() / values.shape[1])
    return float(sum(variances)) / len(by_instance) ** 2


def _fewest_replicates(by_instance: list[Floats]) -> int:
    return min(values.shape[1] for values in by_instance)

"""Which parameters matter: functional analysis of variance (Hoeffding, Sobol), by least squares.

Each parameter gets functions of its levels that are orthonormal, and each pair their products. A term's variance is
then the sum of its squared coefficients. On a complete grid with few levels, this is the classical analysis.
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

# The degrees of a number's polynomials, alone and in a pair. The first that the settings can support are taken.
_DEGREES = ((MOST_LEVELS - 1, MOST_LEVELS - 1), (8, 4), (6, 3), (4, 2), (3, 1), (2, 1), (2, 0), (1, 0))
_MOST_COEFFICIENTS = 600
_MOST_SETTINGS = 10_000
_SETTINGS_A_COEFFICIENT = 3  # In a sample. A grid needs only one.
_MOST_CONFOUNDING = 100  # The condition number of the normal equations.
_LEAST_FREEDOM = 4
_CURVE_POINTS = 60

Term = tuple[int, ...]  # The numbers of one factor or two.


class MainEffect(NamedTuple):
    levels: np.ndarray  # Places among the factor's levels.
    mean: Floats
    low: Floats
    high: Floats


class Effects(NamedTuple):
    shares: dict[Term, float]  # Of the variance among the settings' means, as are the next two.
    rest: float  # Three or more parameters together, and detail that is finer than the polynomials.
    noise: float  # NaN without replicates; it is then part of the rest.
    p: dict[Term, float]  # Corrected for all the terms. NaN if nothing measures chance.
    main: list[MainEffect]
    means: Floats  # Of each setting.


class _Uncertainty(NamedTuple):
    covariance: Floats  # Of the coefficients.
    freedom: float

    def errors(self, weights: Floats) -> Floats:
        """Return the standard errors of some weighted sums of the coefficients, one for each row."""
        return np.sqrt(np.einsum("ij,ij->i", weights @ self.covariance, weights).clip(0))


class Analysis:
    """A model of a family of settings, to fit on any of the instances that those have run."""

    def __init__(self, runs: Runs, design: FactorDesign, values: Floats) -> None:
        """Choose the settings and the model. `terms` stays empty if the settings cannot tell their parameters apart."""
        self._runs = runs
        self._values = values
        counts = np.array(
            [[len(runs.groups.get((at, one), ())) for one in design.members] for at in range(len(runs.instances))]
        )
        usual = np.sort(counts, axis=1)[:, len(design.members) // 2]
        self.replicates = {int(at): int(usual[at]) for at in np.flatnonzero(usual)}  # By instance.
        is_finite = np.bincount(runs.setting_of, ~np.isfinite(values) & (usual > 0)[runs.instance_of]) == 0
        design = design.only((counts >= usual[:, None]).all(axis=0) & is_finite[design.members])
        self.is_grid = not design.is_sampled()
        self.design = design.complete_grid() if self.is_grid else design
        if len(self.design.members) > _MOST_SETTINGS:
            lots = np.random.default_rng(0).permutation(len(self.design.members))
            self.design = self.design.only(lots < _MOST_SETTINGS)
            self.is_grid = False
        self.terms: dict[Term, slice] = {}
        for degrees in _DEGREES[0 if self.is_grid else 1 :] if self.replicates and self.design.factors else ():
            if self._build(*degrees):
                break

    def fit(self, instances: Sequence[int]) -> Effects:
        """Analyse the mean over some instances."""
        samples = [self._sample(instance) for instance in instances]
        means = np.mean([sample.mean(axis=1) for sample in samples], axis=0)
        coefficients = self._solver @ means
        residuals = means - self._design @ coefficients
        doubts = self._uncertainties(samples, residuals)
        # Chance adds its variance to a coefficient's square.
        squares = coefficients**2 - (np.diag(doubts[0].covariance) if doubts else 0)
        variances = {term: max(0.0, float(squares[place].sum())) for term, place in self.terms.items()}
        total = float(coefficients[1:] @ coefficients[1:] + residuals @ residuals / len(means))
        unexplained = max(0.0, total - sum(variances.values()))
        noise = float(np.minimum(_noise(samples), unexplained))
        rest = unexplained - np.nan_to_num(noise)
        whole = total if np.ptp(means) > 1e-12 * abs(means[0]) else math.inf

        # Where nothing differs, rounding still leaves something of a coefficient.
        least_error = 1e-9 * np.abs(means).max() + 1e-300
        each = np.eye(len(coefficients))
        tails = [
            stats.t.sf(np.abs(coefficients) / np.maximum(one.errors(each), least_error), one.freedom) for one in doubts
        ]
        adjusted = np.minimum(1, 2 * (len(each) - 1) * np.max(tails, axis=0)) if doubts else np.full(len(each), np.nan)
        main = []
        for at, basis in enumerate(self._bases):
            levels = np.unique(np.linspace(0, len(basis) - 1, _CURVE_POINTS).round().astype(int))
            weights = np.zeros((len(levels), len(coefficients)))
            weights[:, 0], weights[:, self.terms[at,]] = 1, basis[levels]
            margins = [stats.t.isf(ALPHA / 2, one.freedom) * one.errors(weights) for one in doubts]
            mean = weights @ coefficients
            margin = np.max(margins, axis=0) if doubts else np.nan
            floor = 0 if means.min() >= 0 else -np.inf
            main.append(MainEffect(levels, *(np.maximum(floor, one) for one in (mean, mean - margin, mean + margin))))
        shares = {term: variance / whole for term, variance in variances.items()}
        p = {term: float(adjusted[place].min()) for term, place in self.terms.items()}
        return Effects(shares, rest / whole, noise / whole, p, main, means)

    def means_with_only(self, pair: Term, means: Floats) -> Floats:
        """Take from the settings' means what the model owes to any factor but these."""
        coefficients = self._solver @ means
        others = (place for term, place in self.terms.items() if not set(term) <= set(pair))
        return means - sum(self._design[:, place] @ coefficients[place] for place in others)

    def _build(self, degree: int, degree_in_pair: int) -> bool:
        """Make the model with polynomials of these degrees, if the settings are enough for it."""
        factors = self.design.factors
        count = len(self.design.members)
        bases = [_basis(factor, degree) for factor in factors]
        widths = [
            basis.shape[1] if factor.numbers() is None else min(degree_in_pair, basis.shape[1])
            for factor, basis in zip(factors, bases, strict=True)
        ]
        pairs = list(itertools.combinations(range(len(factors)), 2)) if degree_in_pair else []
        size = 1 + sum(basis.shape[1] for basis in bases) + sum(widths[one] * widths[other] for one, other in pairs)
        if size > min(_MOST_COEFFICIENTS, count if self.is_grid else count / _SETTINGS_A_COEFFICIENT):
            return False
        blocks: dict[Term, Floats] = {(at,): basis[factors[at].codes] for at, basis in enumerate(bases)}
        for one, other in pairs:
            product = blocks[one,][:, : widths[one], None] * blocks[other,][:, None, : widths[other]]
            blocks[one, other] = product.reshape(count, -1)
        design = np.column_stack([np.ones(count), *blocks.values()])
        if np.linalg.cond(normal := design.T @ design) > _MOST_CONFOUNDING:
            return False
        ends = np.cumsum([1, *(block.shape[1] for block in blocks.values())]).tolist()
        self.terms = {term: slice(*span) for term, span in zip(blocks, itertools.pairwise(ends), strict=True)}
        self._bases = bases
        self._design = design
        self._solver = np.linalg.solve(normal, design.T)
        return True

    def _sample(self, instance: int) -> Floats:
        """Return the values of an instance as settings by replicates, so that a column shares its random numbers."""
        groups = (self._runs.groups[instance, one] for one in self.design.members)
        in_order = (rows[np.argsort(self._runs.streams[rows], kind="stable")] for rows in groups)
        return np.array([self._values[rows[: self.replicates[instance]]] for rows in in_order])

    def _uncertainties(self, samples: list[Floats], residuals: Floats) -> list[_Uncertainty]:
        """Estimate the coefficients' uncertainty in each way that applies, the fairest first. The widest will count.

        Settings share random numbers, but replicates and instances do not. In a sample, the choice of the points is
        chance too, and only the residuals show that.
        """
        found = []
        spare = len(residuals) - len(self._solver)
        if not self.is_grid:
            leverages = np.einsum("ij,ji->i", self._design, self._solver).clip(max=0.99)
            scaled = self._solver * (residuals / (1 - leverages))  # MacKinnon and White's HC3, for unequal spreads.
            plain = self._solver @ self._solver.T * (residuals @ residuals / spare)
            found += [_Uncertainty(plain, spare), _Uncertainty(scaled @ scaled.T, spare)]
        if min(sample.shape[1] for sample in samples) == 1 and self.is_grid:
            samples = [np.column_stack([sample.mean(axis=1) for sample in samples])]  # Instances stand in.
        if min(sample.shape[1] for sample in samples) > 1:
            each = [np.cov(self._solver @ sample) / sample.shape[1] / len(samples) ** 2 for sample in samples]
            weights = np.array([np.trace(one[1:, 1:]) for one in each]) + 1e-300
            shares = zip(weights / weights.sum(), samples, strict=True)
            freedom = 1 / sum(share**2 / (sample.shape[1] - 1) for share, sample in shares)  # Satterthwaite's.
            found += [_Uncertainty(np.sum(each, axis=0), freedom)] * bool(freedom > _LEAST_FREEDOM - 1e-9)
        return found


def _basis(factor: Factor, degree: int) -> Floats:
    """Make functions of a factor's levels, with mean 0 and variance 1 over the settings, and uncorrelated.

    Numbers get polynomials in their rank, so it does not matter on which scale they were spaced.
    """
    weights = np.bincount(factor.codes) / len(factor.codes)
    if factor.numbers() is None:
        plain = np.column_stack([np.ones(len(weights)), np.eye(len(weights))[:, 1:]])
    else:
        plain = legvander(2 * np.cumsum(weights) - weights - 1, min(degree, len(weights) - 1))
    return np.linalg.qr(plain * np.sqrt(weights)[:, None])[0][:, 1:] / np.sqrt(weights)[:, None]


def _noise(samples: list[Floats]) -> float:
    """Estimate the variance among the settings' means that more replicates would remove."""
    if min(sample.shape[1] for sample in samples) < 2:
        return math.nan
    each = [(sample - sample.mean(axis=0)).var(axis=1, ddof=1).mean() / sample.shape[1] for sample in samples]
    return float(sum(each)) / len(samples) ** 2

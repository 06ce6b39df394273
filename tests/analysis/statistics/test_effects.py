"""Shares of variance and main effects, on functions whose truth is known."""

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray.analysis.statistics.effects import Analysis
from bfpa_ray.analysis.statistics.factors import largest_design, like_with_like
from bfpa_ray.analysis.statistics.runs import Runs
from tests.simulated import NAMES, grid, sample, table_of


def columns(settings):
    """Return the values of some settings, as parameters by settings."""
    return np.array([list(setting.values()) for setting in settings]).T


def analysed(settings, gaps):
    """Return an analysis, its result, and the shares by the names of their parameters."""
    runs = Runs([], tables_and_files=[table_of(settings, gaps)])
    analysis = Analysis(runs, largest_design(runs.settings), 100 * runs.gap)
    effects = analysis.fit()
    names = {term: " ".join(analysis.design.factors[place].name for place in term) for term in effects.shares}
    return analysis, effects, {names[term]: share for term, share in effects.shares.items()}


def noisy(truth, spread, instances=2, replicates=10, seed=0):
    return truth[:, None] + np.random.default_rng(seed).normal(0, spread, (instances, len(truth), replicates))


def test_on_a_grid_the_shares_are_those_of_the_classical_analysis():
    cube = 5 + np.random.default_rng(0).random((3, 4, 5))
    _, effects, shares = analysed(grid(3, 4, 5), noisy(cube.ravel(), 0))
    alone = [cube.mean(axis=others).var() for others in ((1, 2), (0, 2), (0, 1))]
    assert [shares[name] for name in NAMES[:3]] == pytest.approx(alone / cube.var())
    assert shares["p phi"] == pytest.approx((cube.mean(axis=1).var() - alone[0] - alone[2]) / cube.var())
    assert sum(shares.values()) + effects.rest == pytest.approx(1)
    assert effects.main[1].mean == pytest.approx(cube.mean(axis=(0, 2)))


@pytest.mark.parametrize("kind", ["sobol", "lhs", "random"])
def test_a_sample_recovers_the_shares_of_ishigamis_function(kind):
    settings = sample(1024, 4, kind=kind)
    x, y, z, _ = np.pi * (2 * columns(settings) - 1)
    truth = 20 + np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
    _, effects, shares = analysed(settings, noisy(truth, 1))
    alone = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2
    together = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variances = {"p": alone, "xover_prob": 49 / 8, "p phi": together}
    total = sum(variances.values())
    expected = dict.fromkeys(shares, 0) | {name: variance / total for name, variance in variances.items()}
    assert shares == pytest.approx(expected, abs=0.04)
    assert {(0,), (1,), (0, 2)} <= {term for term, p in effects.p.items() if p < 0.05}
    assert effects.p[3,] > 0.05


def test_noise_is_not_credited_to_the_parameters():
    settings = grid(6, 6)
    estimates = []
    truth = 10 + columns(settings)[0]
    for seed in range(30):
        _, effects, shares = analysed(settings, noisy(truth, 1.5, seed=seed))
        estimates.append([shares["p"], shares["xover_prob"], shares["p xover_prob"], effects.noise])
    noise = 1.5**2 / 20 * 35 / 36
    assert np.mean(estimates, axis=0) == pytest.approx(
        np.array([truth.var(), 0, 0, noise]) / (truth.var() + noise), abs=0.05
    )


@pytest.mark.parametrize("settings", [grid(4, 5), sample(128, 2)], ids=["grid", "sample"])
def test_the_intervals_of_main_effects_cover_the_truth(settings):
    x, y = columns(settings)
    covered = []
    for seed in range(100):
        analysis, effects, _ = analysed(settings, noisy(10 + 3 * x**2 + y, 1, seed=seed))
        levels, _, low, high = effects.main[0]
        truth = 10 + 3 * analysis.design.factors[0].numbers()[levels] ** 2 + y.mean()
        covered.append((low < truth) & (truth < high))
    assert 0.92 < np.mean(covered) < 0.995


def test_shares_are_given_for_each_size(undrawn):
    settings = grid(4, 4)
    x, y = columns(settings)
    gaps = np.concatenate([noisy(5 + x, 0.01), noisy(5 + y, 0.01)])
    rows = bfpa_ray.report(table_of(settings, gaps, sizes=[10, 10, 99, 99])).tables["effects"].to_pylist()
    shares = {row["parameter"]: [row[name] for name in ("share %", "n=10", "n=99")] for row in rows}
    assert shares["p"] == pytest.approx([50, 100, 0], abs=1)
    assert shares["xover_prob"] == pytest.approx([50, 0, 100], abs=1)


def test_a_grid_that_was_extended_at_one_good_step_size_shows_no_false_gain(capsys):
    old = [{"p": p, "xover_prob": x, "step_size": step} for p in (0.1, 0.5) for x in (0.2, 0.8) for step in (1, 5, 9)]
    settings = old + [{"p": 0.9, "xover_prob": x, "step_size": 1} for x in (0.2, 0.8)]
    report = bfpa_ray.report(table_of(settings, noisy(columns(settings)[2] ** 2, 0)))
    maps = {frozenset((axes.get_xlabel(), axes.get_ylabel())): axes for axes in report.figures["grid"].axes}
    without_step = maps[frozenset(("p", "xover_prob"))]
    values = without_step.collections[0].get_array()
    assert values.compressed() == pytest.approx([(1 + 25 + 81) / 3] * 4)
    assert (values.mask.sum(), without_step.patches[0].get_hatch()) == (2, "////")
    with_step = maps[frozenset(("p", "step_size"))].collections[0].get_array()
    assert sorted(with_step.compressed()) == pytest.approx([1, 1, 1, 25, 25, 81, 81])
    report.print()
    assert "step_size 100%. To compare like with like, this leaves out 2 settings." in capsys.readouterr().out


def test_a_sample_that_was_extended_at_one_good_value_shows_no_false_effect():
    settings = sample(128, 2) + [{"p": p, "xover_prob": 0.001} for p in np.linspace(0.9, 0.999, 60).tolist()]
    analysis, _, shares = analysed(settings, noisy(1 + 10 * columns(settings)[1], 0.1))
    assert (len(analysis.design.members), shares["p"]) == (128, pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("odd", [1, 8, 60])
def test_some_tuned_settings_beside_a_grid_are_left_out(odd):
    settings = grid(3, 3, 3, 3) + sample(odd, 4)
    analysis, _, shares = analysed(settings, noisy(1 + columns(settings)[2], 0))
    assert (len(analysis.design.members), shares["phi"]) == (81, pytest.approx(1))


def test_an_instance_that_only_some_cells_have_is_left_out_of_all():
    values = np.array([1.0, 2, 3, 100])
    cells = np.array([0, 1, 2, 0])
    contexts = np.array([0, 0, 0, 1])
    assert like_with_like(values, cells, contexts, 3).tolist() == [1, 2, 3]


def test_parameters_that_change_together_get_no_shares(capsys):
    settings = [{"p": value, "phi": value} for value in np.linspace(0, 1, 30).tolist()]
    report = bfpa_ray.report(table_of(settings, noisy(5 + columns(settings)[0], 0.1)))
    report.print()
    assert "do not tell the effects of their parameters apart" in capsys.readouterr().out
    assert "effects" not in report.tables

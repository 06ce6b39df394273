"""Studies that begin from a sweep or from another study, and folders that hold both."""

import json
import shutil
import tomllib

import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError, Instance, Settings
from tests.support import ROOT, stored

pytestmark = pytest.mark.usefixtures("short_pilots", "undrawn")

QUICK = {"explain": False, "local": True, "traces": "none"}
SWEEP = Grid(p="0:1:0.25", step_size=[1, 2, 4, 8], pop_size=10, evaluations=300)


@pytest.fixture(scope="module")
def known():
    """An instance with its optimum, at which a study stops its runs and a sweep does not."""
    instance = bfpa_ray.load("kg-b:14:1")
    return Instance(*instance.unconstrained(), best_known=bfpa_ray.solve(instance, local=True).cost)


@pytest.fixture
def sweep(tmp_path):
    bfpa_ray.run(["kg-b:30:1", "euclid:30:1"], SWEEP, replicates=4, seed=3, out=tmp_path / "sweep", local=True)
    return tmp_path / "sweep"


def runs_on_seed(folder, seed):
    return bfpa_ray.read_results(folder).to_pandas().query(f"seed == {seed}")


def test_one_command_races_the_best_of_a_sweep_in_its_own_folder(sweep, bfpa):
    before = bfpa_ray.report(sweep).tables["ranking"]
    first = tomllib.loads((sweep / "best.toml").read_text())
    status, output, errors = bfpa("tune", "--from", sweep, "--trials", 0, "--local", "--no-explain")
    assert status == 0, errors
    assert "It began with 20 settings of sweep, and with 160 of its runs." in output
    trials = bfpa_ray.read_results(sweep, "trials").to_pylist()
    assert {Settings(**json.loads(row["settings"])) for row in trials} == set(SWEEP)
    assert (trials[0]["p"], trials[0]["step_size"]) == (first["p"], first["step_size"])
    assert len(runs_on_seed(sweep, 3)) == 160

    # Both are reported, and the study's runs stay out of the sweep's.
    best = (sweep / "best.toml").read_text()
    assert best.startswith("# Trial")
    tables = bfpa_ray.report(sweep).tables
    assert (tables["ranking"], "verdict" in tables) == (before, True)
    assert (sweep / "best.toml").read_text() == best
    assert len(bfpa_ray.report(sweep, where="p<0.3").tables["ranking"]) == 8
    assert bfpa_ray.merge(sweep, out=sweep.parent / "merged") == 160
    assert bfpa_ray.report(sweep.parent / "merged").tables["ranking"] == before

    runs = stored(sweep)
    assert bfpa("run", "--config", sweep, "--local", "--out", sweep)[0] == 0
    assert bfpa("tune", "--from", sweep, "--trials", 0, "--local", "--no-explain")[0] == 0
    assert stored(sweep) == runs


@pytest.mark.parametrize("sweep_is_first", [True, False])
def test_a_folder_with_an_unrelated_sweep_and_study_shows_both(tmp_path, sweep_is_first):
    def run_sweep(out):
        bfpa_ray.run(
            "euclid:20:1", Grid(p=[0.1, 0.75], iterations=10), replicates=4, traces="none", local=True, out=out
        )

    def run_study(out):
        bfpa_ray.tune("euclid:20:1", Settings(iterations=10), space="p=0:1", trials=3, replicates=9, out=out, **QUICK)

    for step in (run_sweep, run_study) if sweep_is_first else (run_study, run_sweep):
        step(tmp_path / "both")
    run_sweep(tmp_path / "alone")
    tables = bfpa_ray.report(tmp_path / "both").tables
    assert tables["ranking"]["gap %"] == bfpa_ray.report(tmp_path / "alone").tables["ranking"]["gap %"]
    assert "verdict" in tables


@pytest.mark.parametrize("objective", ["effort", "gap", lambda runs: runs["evaluations"].to_numpy().mean()])
def test_a_sweeps_runs_score_as_the_studys_own_would(tmp_path, known, objective):
    bfpa_ray.run(known, SWEEP, replicates=5, out=tmp_path / "sweep", local=True)
    options = QUICK | {"objective": objective, "replicates": 5, "prune": False, "finalists": 30}
    reusing = bfpa_ray.tune(known, from_=tmp_path / "sweep", trials=0, out=tmp_path / "study", **options)
    space = {name: SWEEP.axes[name] for name in ("p", "step_size")}
    anew = bfpa_ray.tune(known, SWEEP[0], space=space, sampler="grid", **options)
    scores = [{row["settings"]: row["value"] for row in study.trials.to_pylist()} for study in (reusing, anew)]
    assert scores[0] == scores[1]
    hits = sum(bfpa_ray.read_results(tmp_path / "sweep")["hit"].to_pylist())
    assert 0 < hits < 100
    assert len(runs_on_seed(tmp_path / "study", 0)) == (hits if callable(objective) else 0)


def test_more_replicates_and_a_changed_space_reuse_what_they_can(tmp_path):
    base = Settings(evaluations=300, pop_size=10)
    first = bfpa_ray.tune("kg-b:30:1", base, space="p=0:1", trials=15, replicates=4, out=tmp_path / "a", **QUICK)
    options = QUICK | {"from_": tmp_path / "a", "space": "p=0:0.5", "replicates": 6, "out": tmp_path / "b"}
    second = bfpa_ray.tune(trials=5, **options)
    earlier = {p for p in first.trials["p"].to_pylist() if p <= 0.5}
    later = second.trials["p"].to_pylist()
    assert later[0] == first.best.p
    assert earlier <= set(later) and max(later[1:]) <= 0.5
    runs = runs_on_seed(tmp_path / "b", 0)
    assert set(runs[runs.p.isin(earlier)].replicate) == {4, 5}

    # It needs nothing more of the earlier folder, and its trials are the new ones.
    shutil.rmtree(tmp_path / "a")
    longer = bfpa_ray.tune(trials=7, **options)
    assert longer.trials["p"].to_pylist()[:-2] == later


def test_on_other_instances_only_the_best_few_are_tried(sweep):
    result = bfpa_ray.tune("kg-b:31:1", from_=sweep, trials=2, finalists=15, **QUICK)
    assert len(result.trials) == 1 + 7 + 2
    assert result.best.evaluations == 300


def test_no_verdict_meets_a_seed_that_chose_one_of_its_contestants(tmp_path):
    options = QUICK | {"trials": 6, "replicates": 3, "finalists": 2}
    base = Settings(evaluations=200, pop_size=10)
    first = bfpa_ray.tune("euclid:40:1", base, space="p=0:1", out=tmp_path / "0", **options)
    bfpa_ray.tune("euclid:40:1", first.best, space="p=0:0.9", out=tmp_path / "1", **options)
    bfpa_ray.tune(from_=tmp_path / "0", out=tmp_path / "2", **options)
    bfpa_ray.tune(from_=tmp_path / "2", out=tmp_path / "3", **options)
    shared = {0, 2**40}  # Those of the trials and of the pilot.
    own = [set(bfpa_ray.read_results(tmp_path / name)["seed"].to_pylist()) - shared for name in "0123"]
    assert [*map(len, own)] == [2] * 4
    assert len(set().union(*own)) == 8


def test_several_algorithms_keep_the_values_that_they_had(tmp_path):
    settings = Grid(algorithm=["bfpa", "ga"], p=[0.2, 0.8], mating_prob=0.3, step_size=2, pop_size=8, evaluations=200)
    bfpa_ray.run("kg-b:20:1", settings, replicates=3, out=tmp_path, local=True)
    trials = bfpa_ray.tune(from_=tmp_path, trials=0, **QUICK).trials
    assert {Settings(**json.loads(text)) for text in trials["settings"].to_pylist()} == set(settings)


def test_instances_from_files_come_from_the_folders_own_copy(tmp_path, bfpa):
    (tmp_path / "map.txt").write_text("2 1\n9 1\n9 2\n1 3 4\n")
    bfpa("run", tmp_path / "map.txt", "--p", "0.1,0.9", "--iterations", 3, "--local", "--out", tmp_path / "sweep")
    (tmp_path / "map.txt").unlink()
    (tmp_path / "job.toml").write_text('from = "sweep"\ntrials = 1\nreplicates = 2\nlocal = true')
    assert bfpa("tune", "--config", tmp_path / "job.toml")[0] == 0
    assert "instances" not in tomllib.loads((tmp_path / "sweep" / "best.toml").read_text())


@pytest.mark.parametrize("folder", ["study", "second/study", "second/algorithms-study"])
def test_a_released_study_can_be_begun_from(folder):
    earlier = bfpa_ray.read_results(ROOT / "tests" / "released" / folder, "trials")
    result = bfpa_ray.tune(from_=ROOT / "tests" / "released" / folder, trials=1, **QUICK)
    assert set(result.trials["settings"].to_pylist()) & set(earlier["settings"].to_pylist())


def test_no_code_of_the_folders_is_run_unasked(tmp_path, bfpa):
    released = ROOT / "tests" / "released" / "third"
    for name in ("results", "study"):
        status, _, errors = bfpa("tune", "--from", released / name, "--local", "--out", tmp_path / "out")
        assert status == 2
        assert "Name the instances" in errors or "--algorithm FILE.py:" in errors
    assert not (tmp_path / "out").exists()


def test_what_cannot_be_begun_from_is_refused(sweep, tmp_path):
    def refused(message, **options):
        with pytest.raises(InputError, match=message):
            bfpa_ray.tune(**(QUICK | {"trials": 0} | options))

    refused("unless the study begins from_=", instances="kg-a:9")
    refused("is not a results folder", from_=tmp_path / "nowhere")
    refused("is for instances that you name", from_=sweep, n_open=3)
    bfpa_ray.tune("kg-a:9", Settings(iterations=2), trials=2, replicates=2, out=tmp_path / "study", **QUICK)
    refused("holds a study already", from_=tmp_path / "study", out=tmp_path / "study")
    bfpa_ray.tune(from_=sweep, trials=0, finalists=2, out=tmp_path / "next", **QUICK)
    refused("began from sweep", from_=tmp_path / "study", out=tmp_path / "next")
    status = json.loads((sweep / "status.json").read_text())
    (sweep / "status.json").write_text(json.dumps(status | {"total": 200}))
    refused("holds an unfinished sweep", from_=sweep, out=sweep)


def test_a_sweep_that_has_grown_is_not_passed_over(tmp_path):
    def run_sweep(step_sizes):
        grid = Grid(step_size=step_sizes, iterations=20)
        bfpa_ray.run("kg-b:30:1", grid, replicates=4, traces="none", out=tmp_path / "sweep", local=True)

    options = QUICK | {"from_": tmp_path / "sweep", "trials": 0}
    run_sweep([15, 20])
    bfpa_ray.tune(out=tmp_path / "sweep", **options)
    bfpa_ray.tune(out=tmp_path / "chained", **options)
    summary = json.loads((tmp_path / "chained" / "study.json").read_text())
    assert summary["reused"] == 8
    run_sweep([1, 15, 20])
    with pytest.raises(InputError, match="has grown since the study"):
        bfpa_ray.tune(out=tmp_path / "sweep", **options)
    assert bfpa_ray.tune(**options).best.step_size == 1


def test_rules_hold_in_a_new_space_as_far_as_they_can(tmp_path):
    base = Settings(iterations=3, target=1.0)
    options = QUICK | {"replicates": 2, "finalists": 1}
    rules = ["p<xover_prob", "phi>0.05"]
    bfpa_ray.tune(
        "kg-b:9:1", base, space="p=0:1,xover_prob=0:1,phi=0:0.1", forbid=rules, trials=3, out=tmp_path, **options
    )
    rows = bfpa_ray.tune(from_=tmp_path, space="p=0:1,xover_prob=0.1:1", trials=15, **options).trials.to_pylist()
    assert all(row["p"] >= row["xover_prob"] for row in rows[1:])


def test_a_value_that_is_given_is_no_longer_searched(tmp_path):
    grid = Grid(algorithm=["bfpa", "ga"], p=[0.2, 0.6], step_size=[1, 2], pop_size=6, evaluations=60)
    bfpa_ray.run("kg-b:12:1", grid, replicates=3, out=tmp_path, local=True)
    for given in ({"algorithm": "bfpa"}, {"algorithm": "bfpa", "p": 0.4}, {"algorithm": "pso"}):
        trials = bfpa_ray.tune(settings=Grid(**given), from_=tmp_path, trials=2, **QUICK).trials
        assert all(json.loads(text).items() >= given.items() for text in trials["settings"].to_pylist())


def test_iterations_become_the_evaluations_that_they_came_to(tmp_path):
    grid = Grid(algorithm="ea", mutation_bits=[1, 2], n_offspring=3, iterations=5)
    runs = bfpa_ray.run("kg-b:12:1", grid, replicates=2, out=tmp_path, local=True)
    assert {bfpa_ray.tune(from_=tmp_path, trials=0, **QUICK).best.evaluations} == set(runs["evaluations"].to_pylist())

import json
import shutil
import sys

import pytest

import bfpa_ray
from bfpa_ray import Grid, Settings
from tests.released.cases import ALGORITHMS, HERE, OBJECTIVES, SETTINGS, bits, fingerprint
from tests.support import assert_same_results

UNFINISHED = Grid(algorithm=ALGORITHMS, islands=3, migration_interval=4, iterations=30, pop_size=5, step_size=2)
STUDY = {"replicates": 3, "final_replicates": 2, "finalists": 1, "in_flight": 2, "local": True}


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_released_settings_keep_their_bits_and_run_ids(algorithm, settings):
    assert bits(algorithm, settings) == json.loads((HERE / "bits.json").read_text())[f"{algorithm}, {settings}"]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a hash covers bytecode, and these are Python 3.11's")
@pytest.mark.parametrize("name", OBJECTIVES)
def test_objectives_that_were_hashed_rightly_keep_their_hashes(name):
    assert fingerprint(OBJECTIVES[name]) == json.loads((HERE / "hashes.json").read_text())[name]


def test_released_checkpoints_are_carried_on(tmp_path):
    """Each was saved before its second migration, and marked with an hour of search."""
    shutil.copytree(HERE / "unfinished", tmp_path / "old")
    options = {"replicates": 1, "log_migrations": True, "local": True}
    runs = bfpa_ray.run("kg-a:70x20:1", UNFINISHED, out=tmp_path / "old", **options)
    assert min(runs["seconds"].to_pylist()) > 3600
    bfpa_ray.run("kg-a:70x20:1", UNFINISHED, out=tmp_path / "new", **options)
    assert_same_results(tmp_path / "old", tmp_path / "new")


def test_a_released_study_is_extended(tmp_path):
    shutil.copytree(HERE / "study", tmp_path / "study")
    before = bfpa_ray.read_results(tmp_path / "study", "trials")
    after = bfpa_ray.tune("kg-a:12:1", Settings(iterations=5), trials=5, out=tmp_path / "study", **STUDY).trials
    assert (len(after), after.slice(0, 3)) == (5, before)

import json
import shutil
import sys

import duckdb
import pandas as pd
import polars as pl
import pytest

import bfpa_ray
from bfpa_ray import Settings
from tests.released.cases import fingerprint
from tests.released.second.cases import CASES, FINISHED, HERE, OBJECTIVES, PROBLEMS, STORED, STUDY, UNFINISHED, bits
from tests.support import assert_same_results


@pytest.fixture
def results(tmp_path):
    return shutil.copytree(HERE / "results", tmp_path / "old")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_released_settings_keep_their_bits_and_run_ids(case):
    assert bits(case) == json.loads((HERE / "bits.json").read_text())[case]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a hash covers bytecode, and these are Python 3.11's")
@pytest.mark.parametrize("name", OBJECTIVES)
def test_code_that_refers_to_public_objects_keeps_its_hash(name):
    assert fingerprint(OBJECTIVES[name]) == json.loads((HERE / "hashes.json").read_text())[name]


def test_a_later_option_of_tables_counts_in_a_hash_once_it_is_given():
    sources = [OBJECTIVES["tables"].replace("'costs.csv'", f"'costs.csv', crs={crs}") for crs in (None, 3857, 3035)]
    assert len({*map(fingerprint, sources)}) == 3


@pytest.mark.parametrize("dataset", ["runs", "traces", "migrations", "populations", "assignments", "failures"])
def test_every_dataset_opens_whole(results, dataset):
    stored = pl.read_parquet(results / dataset / "part-00000.parquet")
    assert len(stored) > 0
    assert pl.from_arrow(bfpa_ray.read_results(results, dataset)).select(stored.columns).equals(stored)


def test_checkpoints_are_carried_on_and_the_folder_stays_one_dataset(results, tmp_path, undrawn):
    for folder in (results, tmp_path / "new"):
        bfpa_ray.run(PROBLEMS["single"]()[0], FINISHED, out=folder, **STORED)
        runs = bfpa_ray.run(PROBLEMS["counts"]()[0], UNFINISHED, out=folder, **STORED)
        assert (min(runs["seconds"].to_pylist()) > 3600) == (folder == results)
    assert_same_results(results, tmp_path / "new")
    files = f"{results}/runs/*.parquet"
    for frame in (pd.read_parquet(results / "runs"), pl.read_parquet(files), duckdb.sql(f"from '{files}'").df()):
        assert sorted(frame["algorithm"]) == ["Drifter", "annealing", "ga", "memetic", "pso"]
    assert "Drifter" in bfpa_ray.report(results).path.read_text()


def test_a_study_is_extended(tmp_path):
    study = shutil.copytree(HERE / "study", tmp_path / "study")
    before = bfpa_ray.read_results(study, "trials")
    after = bfpa_ray.tune("kg-a:12:1", Settings(iterations=5), trials=5, out=study, **STUDY).trials
    assert (len(after), after.slice(0, 3)) == (5, before)

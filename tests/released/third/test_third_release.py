import json
import shutil
import sys

import pytest

import bfpa_ray
from tests.released.cases import fingerprint
from tests.released.third.cases import HERE, OBJECTIVES, STUDY, SWEEP

pytestmark = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a hash covers bytecode, and these are Python 3.11's"
)
TRUST = [f"--trust={name}" for name in ("TRAP", "PACKING", "Gentle", "Climber")]


@pytest.fixture
def released(tmp_path, monkeypatch):
    """A copy of the user's folder, as the current one."""
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "third"))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_code_that_refers_to_any_public_name_keeps_its_hash(name):
    assert fingerprint(OBJECTIVES[name]) == json.loads((HERE / "hashes.json").read_text())[name]


@pytest.mark.parametrize(
    "command",
    [SWEEP, ["run", "--config", "results", "--local", *TRUST]],
    ids=["as typed", "from the folder"],
)
def test_a_sweep_with_users_code_has_nothing_left_to_do(released, bfpa, command):
    before = bfpa_ray.read_results("results")
    status, _, errors = bfpa(*command, "--out", "results")
    assert status == 0, errors
    assert len(before) == 9
    assert bfpa_ray.read_results("results") == before


def test_a_study_with_users_code_has_nothing_left_to_do(released, bfpa, undrawn):
    before = [bfpa_ray.read_results("study", dataset) for dataset in ("runs", "trials")]
    status, _, errors = bfpa(*STUDY, "--out", "study")
    assert status == 0, errors
    assert [bfpa_ray.read_results("study", dataset) for dataset in ("runs", "trials")] == before

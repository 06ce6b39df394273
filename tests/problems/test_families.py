"""A family of problems is one folder, which the package finds by itself."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import bfpa_ray
from bfpa_ray.core.options import parsers
from bfpa_ray.search.best_known import benchmarks
from bfpa_ray.search.family import families
from tests.support import ROOT

SESSION = """
import bfpa_ray
from bfpa_ray.cli.main import exit_status

for command in (
    "run stripes data/dots.txt pattern:12:1 --preset gentle --p 0.2,0.8 --replicates 3 --local --out sweep",
    "run data/dots.txt --inverted --preset gentle --replicates 1 --local --out inverted",
    "tune stripes --preset gentle --trials 3 --replicates 3 --local --out study",
    "report sweep",
):
    assert exit_status(command.split()) == 0, command
assert exit_status("run euclid:5:1 --inverted --local --out refused".split()) == 2
bfpa_ray.run(bfpa_ray.Pattern([0, 1, 1]), inverted=True, replicates=1, local=True, out="python")
"""


@pytest.mark.slow
def test_a_new_folder_runs_through_run_tune_and_report(tmp_path):
    shutil.copytree(ROOT / "bfpa_ray", tmp_path / "bfpa_ray")
    shutil.copytree(Path(__file__).with_name("patterns"), tmp_path / "bfpa_ray" / "problems" / "patterns")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "stripes.txt").write_text("PATTERN 1 0 0 1 1 0 1 0")
    (tmp_path / "data" / "dots.txt").write_text("PATTERN 0 1 0 0 1")
    environment = os.environ | {"BFPA_DATA": str(tmp_path / "data")}
    session = subprocess.run(
        [sys.executable, "-c", SESSION], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert session.returncode == 0, session.stderr

    def solutions(folder):
        runs = bfpa_ray.read_results(tmp_path / folder).to_pylist()
        return {run["instance"]: run["solution"] for run in runs if run["cost"] == 1}

    assert solutions("sweep").keys() == {"stripes", "dots", "pattern-12-1"}
    assert solutions("sweep")["stripes"] == [0, 3, 4, 6]
    assert solutions("inverted") == {"dots-inverted": [0, 2, 3]}
    assert solutions("python") == {"pattern-inverted": [0]}
    assert "--inverted is for patterns only" in session.stderr
    assert json.loads((tmp_path / "study" / "study.json").read_text())
    assert 'instances = [\n    "stripes",\n]' in (tmp_path / "study" / "best.toml").read_text()
    assert "For pattern-12-1 the target is the optimum" in (tmp_path / "sweep" / "report.html").read_text()


def test_no_two_families_claim_one_name():
    claims = Counter()
    for family in families().values():
        claims.update(("kind", word) for word in (*family.generators, *family.prefixes))
        for attribute in ("exports", "presets", "formats"):
            claims.update((attribute, name) for name in getattr(family, attribute))
        claims.update(("option", name) for name in parsers(*family.option_groups()))
        claims.update(("algorithm", definition.name) for definition in family.algorithms)
    claims.update(("benchmark", benchmark.name) for benchmark in benchmarks())
    assert [claim for claim, count in claims.items() if count > 1] == []
    assert sum(family.reads_unrecognised_files for family in families().values()) == 1


def test_finding_the_families_imports_no_large_library():
    script = (
        "import sys, bfpa_ray.cli.main; print(*{'numba', 'pyarrow', 'scipy', 'matplotlib', 'ray'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []

"""The released bits, on whichever versions of Ray, Numba, NumPy and Arrow this runs with."""

import json
import os
import subprocess
import sys

from tests.released.cases import HERE
from tests.support import ROOT, at_the_pins, with_versions

RELEASED = json.loads((HERE / "bits.json").read_text())["bfpa, topologies"]
ON_RAY = """
import json, bfpa_ray
from tests.released import cases

run = bfpa_ray.run
bfpa_ray.run = lambda *arguments, **keywords: run(*arguments, **keywords | {"local": False, "workers": 2})
print(json.dumps(cases.bits("bfpa", "topologies")))
"""
# Numba works as ever, but two of its functions have other parameters.
ON_ANOTHER_NUMBA = """
import json
from numba.core import caching, codegen

passes = codegen.JITCPUCodegen._function_pass_manager
codegen.JITCPUCodegen._function_pass_manager = lambda *arguments, **keywords: passes(*arguments, **keywords)
caching.NullCache.load_overload = lambda *arguments: None

from bfpa_ray.core.compiled import internals
from tests.released import cases

assert not internals.CAN_SKIP_MACHINE_CODE and not internals.CAN_KEEP_MACHINE_CODE
print(json.dumps(cases.bits("bfpa", "topologies")))
"""


def printed_by(script, **variables):
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | variables, capture_output=True, cwd=ROOT)
    assert (done.returncode, b"Traceback" in done.stderr) == (0, False), done.stderr.decode()
    return json.loads(done.stdout)


def test_rays_workers_give_the_released_bits():
    assert printed_by(ON_RAY) == RELEASED


@with_versions
def test_plain_numba_gives_the_released_bits_and_keeps_its_code_outside_the_package(tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}

    assert printed_by(ON_ANOTHER_NUMBA, BFPA_CACHE=str(tmp_path)) == RELEASED
    kept = files()
    assert printed_by(ON_ANOTHER_NUMBA, BFPA_CACHE=str(tmp_path)) == RELEASED
    assert kept and files() == kept
    assert not [*(ROOT / "bfpa_ray").rglob("*.nbc")]


@at_the_pins
def test_the_pinned_numba_has_both_shortcuts():
    from bfpa_ray.core.compiled import internals

    assert internals.CAN_SKIP_MACHINE_CODE and internals.CAN_KEEP_MACHINE_CODE

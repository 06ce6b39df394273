"""Tables of runs whose truth is known, in the shape that `run` returns."""

import itertools
import json

import numpy as np
import pyarrow as pa

from bfpa_ray.runner.experiment.design import unit_points

NAMES = ("p", "xover_prob", "phi", "step_size")


def grid(*sizes):
    levels = [np.linspace(0, 1, size).tolist() for size in sizes]
    return [dict(zip(NAMES, values, strict=False)) for values in itertools.product(*levels)]


def sample(count, dimensions, seed=0, kind="sobol"):
    return [dict(zip(NAMES, point, strict=False)) for point in unit_points(kind, count, dimensions, seed).tolist()]


def table_of(settings, gaps, effort=None, sizes=None):
    """`gaps` are in per cent, by instance, setting and replicate. NaN is a run that was not made."""
    instance, setting, replicate = np.nonzero(~np.isnan(gaps))
    count = len(instance)
    texts = [json.dumps({"algorithm": "bfpa", "islands": 1} | one, sort_keys=True) for one in settings]
    names = pa.array([f"i{at}" for at in range(len(gaps))]).take(instance)
    spent = np.full(count, 1000) if effort is None else effort[instance, setting, replicate].astype(int)
    columns = {"run_id": np.arange(count).astype(str), "cell": (instance * len(settings) + setting).astype(str)}
    columns |= {"instance": names, "instance_hash": names, "settings": pa.array(texts).take(setting)}
    columns |= {"replicate": replicate, "cost": 100 + gaps[instance, setting, replicate], "evaluations_to_best": spent}
    columns |= {"sites": np.array(sizes or [10] * len(gaps))[instance]}
    constants = {"seed": 0, "islands": 1, "best_known": 100.0, "maximize": False, "evaluations": 10**6}
    constants |= {"seconds": 1.0, "seconds_to_best": 1.0}
    return pa.table(columns | {name: np.full(count, value) for name, value in constants.items()})


def shared_streams(rng, shape):
    """Each half of the settings has the very same runs, as when a parameter does nothing."""
    return rng.exponential(1, (shape[0], 2, shape[2]))[:, np.arange(shape[1]) * 2 // shape[1]]


NOISES = {
    "normal": lambda rng, shape: 10 + rng.normal(size=shape) * rng.uniform(0.1, 2, (shape[0], 1, 1)),
    "heavy tail": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "hit or miss": lambda rng, shape: 1.0 * (rng.random(shape) < 0.5),
    "rare misses": lambda rng, shape: 1.0 * (rng.random(shape) < 0.01),
    "shared streams": shared_streams,
}

"""Tables of runs whose truth is known, in the shape that `run` returns."""

import itertools
import json

import numpy as np
import pyarrow as pa

from bfpa_ray.runner.experiment.design import unit_points

NAMES = ("p", "xover_prob", "phi", "step_size")


def grid(*sizes):
    """Make a complete grid of settings, with so many levels from 0 to 1 of each parameter."""
    levels = [np.linspace(0, 1, size).tolist() for size in sizes]
    return [dict(zip(NAMES, values, strict=False)) for values in itertools.product(*levels)]


def sample(count, dimensions, seed=0, kind="sobol"):
    """Make settings that are scattered over the unit cube."""
    return [dict(zip(NAMES, point, strict=False)) for point in unit_points(kind, count, dimensions, seed).tolist()]


def table_of(settings, gaps, effort=None, sizes=None):
    """Make a table of runs, on instances whose best-known value is 100.

    Args:
        settings: For each setting, how it differs from one island of bfpa.
        gaps: In per cent, by instance, setting and replicate. NaN is a run that was not made.
        effort: Each run's evaluations to its best, in the shape of `gaps`.
        sizes: Each instance's number of bits.
    """
    instance, setting, replicate = np.nonzero(~np.isnan(gaps))
    count = len(instance)
    texts = [json.dumps({"algorithm": "bfpa", "islands": 1} | values, sort_keys=True) for values in settings]
    names = pa.array([f"i{number}" for number in range(len(gaps))]).take(instance)
    spent = np.full(count, 1000) if effort is None else effort[instance, setting, replicate].astype(int)
    columns = {
        "run_id": pa.array(np.arange(count)).cast(pa.string()),
        "cell": pa.array(instance * len(settings) + setting).cast(pa.string()),
        "instance": names,
        "instance_hash": names,
        "settings": pa.array(texts).take(setting),
        "replicate": replicate,
        "cost": 100 + gaps[instance, setting, replicate],
        "evaluations_to_best": spent,
        "sites": np.array(sizes or [10] * len(gaps))[instance],
    }
    constants = {"seed": 0, "islands": 1, "best_known": 100.0, "maximize": False, "evaluations": 10**6}
    constants |= {"seconds": 1.0, "seconds_to_best": 1.0}
    return pa.table(columns | {name: np.full(count, value) for name, value in constants.items()})


def shared_streams(rng, shape):
    """Each half of the settings has the very same runs, as when a parameter does nothing."""
    return rng.exponential(1, (shape[0], 2, shape[2]))[:, np.arange(shape[1]) * 2 // shape[1]]


# Ways to draw gaps, by instance, setting and replicate, in which no setting is better than another.
NOISES = {
    "normal": lambda rng, shape: 10 + rng.normal(size=shape) * rng.uniform(0.1, 2, (shape[0], 1, 1)),
    "heavy tail": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "hit or miss": lambda rng, shape: 1.0 * (rng.random(shape) < 0.5),
    "rare misses": lambda rng, shape: 1.0 * (rng.random(shape) < 0.01),
    "shared streams": shared_streams,
}

"""A study in Python, on instances with no known optimum: python tuning/custom_space.py [DIR] [TRIALS]"""

import sys

import bfpa_ray

if __name__ == "__main__":
    result = bfpa_ray.tune(
        ["kg-b:60:1", "euclid:60x90:1"],
        bfpa_ray.Settings(iterations=200),
        test_instances=["kg-b:60:2", "euclid:60x90:2"],
        space={
            "xover_prob": {"low": 0.1, "high": 0.9},
            "step_size": {"low": 1, "high": 8, "log": True},
            "pop_size": {"low": 10, "high": 120},
            "schedule": ["table1", "eq9"],
        },
        trials=int(sys.argv[2]) if len(sys.argv) > 2 else 60,
        replicates=15,
        out=sys.argv[1] if len(sys.argv) > 1 else "results/custom-space",
    )
    print(result.best)
    for row in result.verdict:
        if row.chosen:
            print(f"{row.instances}: {row.outcome} ({row.low:.3g} to {row.high:.3g})")

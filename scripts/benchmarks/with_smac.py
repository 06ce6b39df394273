"""SMAC3 on the task that tuners.py has written into the working folder. It asks that process for each call's runs."""

import json
from pathlib import Path

from ConfigSpace import Categorical, Configuration, ConfigurationSpace, Float, InCondition, Integer
from smac import AlgorithmConfigurationFacade, Scenario


def say(word: str, configuration: Configuration, seed: int = 0) -> None:
    message = {"point": dict(configuration), "problem": 0, "seed": seed}
    print(word, json.dumps(message, default=lambda value: value.item()), flush=True)


def ask(configuration: Configuration, seed: int) -> float:
    say("RUN", configuration, seed)
    return float(input())


task = json.loads(Path("task.json").read_text())
space = ConfigurationSpace(seed=task["seed"])
for dimension in task["space"]:
    if dimension["choices"]:
        space.add(
            Categorical(dimension["name"], dimension["choices"], default=dimension["base"] or dimension["choices"][0])
        )
    else:
        kind = Integer if dimension["whole"] else Float
        space.add(
            kind(
                dimension["name"],
                (dimension["low"], dimension["high"]),
                log=dimension["log"],
                default=dimension["base"],
            )
        )
    for name, values in dimension["needs"].items():
        space.add(InCondition(space[dimension["name"]], space[name], values))
scenario = Scenario(space, n_trials=task["calls"], deterministic=False, seed=task["seed"])
say("BEST", AlgorithmConfigurationFacade(scenario, ask, logging_level=40).optimize())

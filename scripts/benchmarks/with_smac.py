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
for one in task["space"]:
    if one["choices"]:
        space.add(Categorical(one["name"], one["choices"], default=one["base"] or one["choices"][0]))
    else:
        kind = Integer if one["whole"] else Float
        space.add(kind(one["name"], (one["low"], one["high"]), log=one["log"], default=one["base"]))
    for name, values in one["needs"].items():
        space.add(InCondition(space[one["name"]], space[name], values))
scenario = Scenario(space, n_trials=task["calls"], deterministic=False, seed=task["seed"])
say("BEST", AlgorithmConfigurationFacade(scenario, ask, logging_level=40).optimize())

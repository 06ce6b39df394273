"""The options of `run`, on which those of the other experiments are built."""

from typing import Any

from bfpa_ray.core.options import Command, OptionGroup
from bfpa_ray.runner.experiment.design import SweepOptions
from bfpa_ray.runner.experiment.options import Destination, Repetition, Resources
from bfpa_ray.runner.experiment.presets import Preset
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.reading import INSTANCE_GROUPS


def experiment_command(*groups: type[OptionGroup], **details: Any) -> Command:
    """Declare a command that runs settings on instances into a results folder.

    Args:
        groups: The options that only this command has.
        details: The other fields of `Command`.
    """
    return Command((Destination, Preset, *groups, Settings, Repetition, Resources, *INSTANCE_GROUPS), **details)


RUN = experiment_command(SweepOptions)
INSTANCES_ONLY = Command(INSTANCE_GROUPS)

"""A TOML file such as best.toml, given in Python in place of settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bfpa_ray.core.reading.toml import read_document
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.command import RUN
from bfpa_ray.runner.experiment.config import Config

# The seed of best.toml. It is the same for every experiment, so that the files of several can be run in one command.
FIRST_FRESH_SEED = 1_000_000


def with_files_read(settings: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Put a `Grid` in the place of a path, be it the settings themselves or a value in a dict of labelled ones.

    Returns:
        The settings, and the call's options. If those have no seed, they get the files' own, since that of best.toml
        is there to avoid the runs on which its setting was chosen. A file's other options are not used.
    """
    seeds: set[int] = set()

    def read(given: Any) -> Any:
        if not isinstance(given, str | os.PathLike) or Path(given).suffix != ".toml":
            return given
        config = Config(RUN, read_document(Path(given).expanduser()), [], {})
        if config.values.keys() & {"space", "design"}:
            raise InputError(f"{given}: has a space or a design. Give those as arguments, and a file of settings only.")
        if "seed" in config.values:
            seeds.add(config.values["seed"])
        return config.grid()

    is_labelled = isinstance(settings, Mapping)
    settings = {label: read(given) for label, given in settings.items()} if is_labelled else read(settings)
    if options.get("seed") is not None or not seeds:
        return settings, dict(options)
    if len(seeds) > 1:
        raise InputError("settings: the files have different seeds. Make them agree, or give seed.")
    return settings, {**options, "seed": seeds.pop()}

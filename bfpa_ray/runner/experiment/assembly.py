"""One experiment from the options of `bfpa run`, which may come in several files.

A *document* is a TOML file as read, and its `place` is its path. A *config* is one of those with the flags laid over
it. A *group* is some settings under one label, which is what reports call them.
"""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bfpa_ray.core.options import parsers
from bfpa_ray.core.reading.toml import Document
from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import counted, flag_of
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.command import RUN
from bfpa_ray.runner.experiment.config import Config, algorithms_named
from bfpa_ray.runner.experiment.design import SweepOptions, sampled
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.labelled_settings import Group, LabelledSettings, parse_label
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.search.algorithms.settings import applies, setting_parsers
from bfpa_ray.search.instances.sources import load_all


def configs_of(documents: Sequence[Document], instances: Sequence[str], flags: Mapping[str, Any]) -> list[Config]:
    """Lay the flags over each file. A parameter's flag goes only to the files whose algorithms have it."""
    if len(documents) < 2:
        return [Config(RUN, documents[0] if documents else None, instances, flags)]
    algorithms_by_file = [algorithms_named(document, flags.get("algorithm")) for document in documents]
    all_algorithms = sorted(set().union(*algorithms_by_file))
    parameters_in_use = {name for name in setting_parsers(all_algorithms) if _applies_to_any(name, all_algorithms)}
    configs = []
    for document, algorithms in zip(documents, algorithms_by_file, strict=True):
        for_other_files = {name for name in parameters_in_use if not _applies_to_any(name, algorithms)}
        file_flags = {name: flags[name] for name in flags.keys() - for_other_files}
        configs.append(Config(RUN, document, instances, file_flags))
    _share_options(configs, documents)
    return configs


def assemble(configs: Sequence[Config], labels: Sequence[str], instance_configs: Sequence[Config] = ()) -> Experiment:
    """Make the experiment that runs the settings of every file on the instances of every file.

    Args:
        configs: The files, with the flags laid over them.
        labels: The values of --label.
        instance_configs: If there are any, the instances come from these and not from `configs`.
    """
    # Files that name the same instances load them once.
    loaders = {repr(config.instance_keys()): config for config in instance_configs or configs}.values()
    loaded = [config.problems() for config in loaders]
    problems = loaded[0] if len(loaded) == 1 else load_all(itertools.chain.from_iterable(loaded))
    groups = [_group_of(config) for config in configs]
    groups = _labelled(groups, [checked("label", parse_label, label) for label in labels])
    return Experiment(
        problems=problems,
        settings=LabelledSettings(_joined(groups)),
        repetition=configs[0].build(Repetition),
        sources=[config.instance_keys() for config in loaders],
    )


def with_file_names(documents: Sequence[Document]) -> list[Document]:
    """Give each of several files a default label: its name, or its folder's where names repeat."""
    paths = [Path(document.place).absolute() for document in documents]
    for names in ([path.stem for path in paths], [path.parent.name for path in paths]):
        are_distinct = len(set(names)) == len(names)
        if len(names) > 1 and are_distinct and all(names):
            return [document._replace(label=name) for document, name in zip(documents, names, strict=True)]
    return list(documents)


def _applies_to_any(parameter: str, algorithms: Sequence[str]) -> bool:
    return any(applies(parameter, algorithm) for algorithm in algorithms)


def _share_options(configs: Sequence[Config], documents: Sequence[Document]) -> None:
    """Give every file the options that hold for the whole command, and refuse files that disagree on one."""
    for name in (*parsers(Repetition, Resources), "out"):
        stated = [
            (document.place, config.values[name])
            for config, document in zip(configs, documents, strict=True)
            if name in config.values
        ]
        if not stated:
            continue
        first_place, first_value = stated[0]
        for place, value in stated:
            if value != first_value:
                raise InputError(
                    f"{first_place} has {name} = {first_value}, but {place} has {value}. "
                    f"Make them agree, or give {flag_of(name)}."
                )
        for config in configs:
            config.values[name] = first_value


def _group_of(config: Config) -> Group:
    """Make the settings of one file: its grid, combined with any points that are sampled from a space."""
    options = config.build(SweepOptions)
    seed = config.build(Repetition).seed
    grid = config.grid()
    settings = sampled(grid, options.space, options.design, seed, fixed=config.flagged & grid.axes.keys())
    return Group(options.label or config.default_label, settings)


def _labelled(groups: list[Group], labels: list[str]) -> list[Group]:
    """Give the labels of the command line to the files, or to the settings, in their order. One label goes to all."""
    if not labels:
        return groups
    if len(labels) in (1, len(groups)):
        return [group._replace(label=label) for group, label in zip(groups, itertools.cycle(labels))]
    settings = LabelledSettings(groups)
    if len(labels) == len(settings):
        return [Group(label, [setting]) for label, setting in zip(labels, settings, strict=True)]
    raise InputError(
        f"There are {len(labels)} labels for {counted(len(settings), 'setting')}. "
        "Give --label once, once for each --config, or once for each setting."
    )


def _joined(groups: list[Group]) -> list[Group]:
    """Join single settings that follow one another under one label, so that their record stays short."""
    joined = []
    for (label, is_single), alike in itertools.groupby(groups, lambda group: (group.label, len(group.settings) == 1)):
        neighbours = list(alike)
        if is_single and len(neighbours) > 1:
            joined.append(Group(label, [group.settings[0] for group in neighbours]))
        else:
            joined += neighbours
    return joined

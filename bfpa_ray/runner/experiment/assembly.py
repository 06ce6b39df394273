"""One experiment from the options of `bfpa run`, which may come in several files."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bfpa_ray.core.options import parsers
from bfpa_ray.core.reading.toml import Document
from bfpa_ray.core.values import checked
from bfpa_ray.errors import InputError, counted
from bfpa_ray.runner.experiment.command import RUN
from bfpa_ray.runner.experiment.config import Config, algorithms_named
from bfpa_ray.runner.experiment.design import SweepOptions, sampled
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.labelled_settings import Group, LabelledSettings, parse_label
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.search.algorithms.settings import applies, setting_parsers
from bfpa_ray.search.instances.sources import load_all


def configs_of(documents: Sequence[Document], instances: Sequence[str], flags: Mapping[str, Any]) -> list[Config]:
    """Lay the flags over each file. A parameter's flag goes to the files whose algorithms have it."""
    if len(documents) < 2:
        return [Config(RUN, next(iter(documents), None), instances, flags)]
    algorithms = [algorithms_named(document, flags.get("algorithm")) for document in documents]
    everyones = sorted({algorithm for own in algorithms for algorithm in own})
    taken = {name for name in setting_parsers(everyones) if any(applies(name, one) for one in everyones)}
    configs = []
    for document, own in zip(documents, algorithms, strict=True):
        others = {name for name in taken if not any(applies(name, one) for one in own)}
        configs.append(Config(RUN, document, instances, {name: flags[name] for name in flags.keys() - others}))
    _share_options(configs, documents)
    return configs


def assemble(configs: Sequence[Config], labels: Sequence[str], with_instances: Sequence[Config] = ()) -> Experiment:
    """Make the experiment that runs the settings of every file on the instances of every file."""
    sources = {repr(config.sources()): config for config in with_instances or configs}.values()
    loaded = [config.problems() for config in sources]
    problems = loaded[0] if len(loaded) == 1 else load_all(problem for own in loaded for problem in own)
    groups = _labelled([*map(_group_of, configs)], [checked("label", parse_label, label) for label in labels])
    labelled_settings = LabelledSettings(_joined(groups))
    return Experiment(
        problems, labelled_settings, configs[0].build(Repetition), [config.sources() for config in sources]
    )


def with_file_names(documents: Sequence[Document]) -> list[Document]:
    """Label each of several files that has no label by its name, or by its folder's where names repeat."""
    paths = [Path(document.place).absolute() for document in documents]
    for names in ([path.stem for path in paths], [path.parent.name for path in paths]):
        if len(set(names)) == len(names) > 1 and all(names):
            return [one._replace(label=name) for one, name in zip(documents, names, strict=True)]
    return [*documents]


def _share_options(configs: Sequence[Config], documents: Sequence[Document]) -> None:
    """Give every file the options that hold for the whole command, and refuse files that disagree on one."""
    for name in (*parsers(Repetition, Resources), "out"):
        found = [(one.values[name], file) for one, file in zip(configs, documents, strict=True) if name in one.values]
        for value, document in found:
            if value != found[0][0]:
                raise InputError(
                    f"{found[0][1].place} has {name} = {found[0][0]}, but {document.place} has {value}. "
                    f"Make them agree, or give --{name.replace('_', '-')}."
                )
        for config in configs if found else ():
            config.values[name] = found[0][0]


def _group_of(config: Config) -> Group:
    options = config.build(SweepOptions)
    seed = config.build(Repetition).seed
    bases = config.grid()
    settings = sampled(bases, options.space, options.design, seed, fixed=config.flagged & bases.axes.keys())
    return Group(options.label or config.default_label, settings)


def _labelled(groups: list[Group], labels: list[str]) -> list[Group]:
    """Give the labels of the command line to the files, or to the settings, in their order. One label goes to all."""
    if not labels:
        return groups
    if len(labels) in (1, len(groups)):
        return [group._replace(label=label) for group, label in zip(groups, itertools.cycle(labels))]
    if len(labels) == len(settings := LabelledSettings(groups)):
        return [Group(label, [one]) for label, one in zip(labels, settings, strict=True)]
    raise InputError(
        f"There are {len(labels)} labels for {counted(len(settings), 'setting')}. "
        "Give --label once, once for each --config, or once for each setting."
    )


def _joined(groups: list[Group]) -> list[Group]:
    """Join single settings that follow one another under one label, so that the manifest stays short."""
    joined = []
    for (label, is_single), alike in itertools.groupby(groups, lambda group: (group.label, len(group.settings) == 1)):
        own = list(alike)
        joined += [Group(label, [group.settings[0] for group in own])] if is_single and len(own) > 1 else own
    return joined

"""The command `bfpa run`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.cli.dry_run import dry_run_flag, print_forecast
from bfpa_ray.cli.flags import declared_flags, instances_argument, is_folder
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.core.files import storage_path
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Resources

if TYPE_CHECKING:
    from bfpa_ray.runner.experiment.config import Config
    from bfpa_ray.runner.experiment.experiment import Experiment


@click.command(
    "run",
    cls=SearchCommand,
    examples=[
        "bfpa run euclid:50:1 kg-b:50:1 --xover-prob 0.2,0.8 --out results/sweep",
        "bfpa run --config examples/quickstart.toml --out results/quickstart",
        "bfpa run euclid:50:1 --space p=0:1,step_size=1:8 --design sobol:64 --replicates 5 --out results/sampled",
    ],
)
@instances_argument
@click.option(
    "--label",
    multiple=True,
    metavar="NAME",
    help="What reports call the settings. Give it once for all, once for each --config, or once for each setting.",
)
@click.option(
    "--trust",
    multiple=True,
    metavar="NAME",
    help="When repeating a results folder, allow the algorithm or objective of this name to run. Read its code first.",
)
@dry_run_flag
@declared_flags("run", without=["label"])
def command(instances: tuple[str, ...], config: tuple[str, ...], dry_run: bool, **flags: Any) -> None:
    """Run every setting on every instance, and store the runs in a results folder.

    An INSTANCE is a file, a folder of files, a published instance (cap71), a set of those (paper, orlib), a pattern
    ('cap13*'), a generated map (euclid:100x200:7) or a problem of your own (FILE.py:NAME).

    A comma list in any setting, such as --p 0.5,0.75, makes a grid of all combinations. So does a range with its
    step, such as --p 0:1:0.1. With several --config files, the settings of each run on the instances of all. Given a
    results folder, --config repeats its experiment.
    """
    from bfpa_ray.analysis.reports.sweep.summary import summarise
    from bfpa_ray.runner.runtime.forecast import forecast
    from bfpa_ray.runner.runtime.sweep import RunsFailed, run_into

    experiments_with_options = _experiments(instances, config, flags)
    experiments = [experiment for experiment, _ in experiments_with_options]
    _, request = experiments_with_options[0]  # They all agree on the folder and the resources.
    out = request.out()
    resources = request.build(Resources)
    if dry_run:
        for experiment in experiments:
            experiment.warn_of_unequal_work()  # Settings with one budget may still get unequal evaluations or moves.
            print_forecast(forecast(out, experiment), resources)
        return
    for number, experiment in enumerate(experiments):
        # All are checked before the first runs, so that the command's own runs are no cause to refuse a later one.
        experiments_to_check = experiments if number == 0 else []
        try:
            run_into(out, experiment, resources, progress=True, experiments_to_check=experiments_to_check)
        except RunsFailed:
            summarise(experiment, out).print()
            raise
        summarise(experiment, out).print()
    # A bucket's address may have options, which its path leaves out.
    address = str(out) if isinstance(out, Path) else request.values["out"]
    _suggest_report(address, setting_count=sum(len(experiment.settings) for experiment in experiments))


def _suggest_report(address: str, setting_count: int) -> None:
    contents = "the best setting, tests and figures" if setting_count > 1 else "figures"
    if address.startswith("-"):  # It would be taken for a flag.
        address = f"./{address}"
    print(f"For {contents}, run: bfpa report {shlex.quote(address)}")


def _experiments(
    instances: tuple[str, ...], config_paths: tuple[str, ...], flags: dict[str, Any]
) -> list[tuple["Experiment", "Config"]]:
    """Make the one experiment of the flags and TOML files, or those that a results folder records."""
    from bfpa_ray.core.reading.toml import read_document
    from bfpa_ray.runner.experiment.assembly import assemble, configs_of, with_file_names

    labels = flags.pop("label")
    trusted = flags.pop("trust")
    flags = {name: value for name, value in flags.items() if value is not None}
    if folders := [path for path in config_paths if is_folder(path)]:
        from bfpa_ray.runner.results.repeating import Overrides, recorded_experiments

        if len(config_paths) > 1:
            raise InputError(f"--config {folders[0]} repeats a folder, and takes no other --config beside it.")
        return recorded_experiments(storage_path(folders[0]), Overrides(instances, flags, labels, trusted))
    if trusted:
        raise InputError("--trust is for the code that a results folder keeps. Give --config DIR, or leave it out.")
    documents = with_file_names([read_document(Path(path)) for path in config_paths])
    configs = configs_of(documents, instances, flags)
    return [(assemble(configs, labels), configs[0])]

"""The options that each command takes. Its flags, its TOML keys and its Python keywords all come from here."""

from bfpa_ray.analysis.reports.comparison.options import ReportOptions
from bfpa_ray.analysis.reports.options import OtherToolsOptions, PageOptions
from bfpa_ray.analysis.scaling.options import LAYOUT_DEFAULTS, ScaleOptions
from bfpa_ray.core.options import Command, parsers
from bfpa_ray.problems.location.solving.options import AnswerFiles, SolveOptions
from bfpa_ray.runner.experiment.command import INSTANCES_ONLY, RUN, experiment_command
from bfpa_ray.runner.experiment.options import Destination, Repetition, Resources
from bfpa_ray.runner.results.options import MergeDestination, Pooling, RunFilter
from bfpa_ray.search.instances.reading import INSTANCE_GROUPS
from bfpa_ray.tuning.options import HeldOut, StudyOptions

# The options that say what is stored of each run, such as its trace.
_WHAT_IS_STORED = tuple(name for name in parsers(Repetition) if name not in ("replicates", "seed"))

# Each is a subcommand of `bfpa`, and a function of `bfpa_ray`.
COMMANDS = {
    "run": RUN,
    "tune": experiment_command(StudyOptions, HeldOut),
    # It tunes several algorithms, and compares the winners. Each must get as many trials, and no head start.
    "race": experiment_command(StudyOptions, HeldOut, without=("from_", "timeout")),
    "scale": experiment_command(ScaleOptions, defaults=LAYOUT_DEFAULTS),  # A layout: islands and their migration.
    "reproduce": Command((Destination, Repetition, Resources), without=_WHAT_IS_STORED, defaults={"replicates": 100}),
    "solve": Command((AnswerFiles, SolveOptions, *INSTANCE_GROUPS, Resources), without=("placement",)),
    "report": Command((PageOptions, Pooling, RunFilter, ReportOptions, OtherToolsOptions)),
    "merge": Command((MergeDestination, RunFilter)),
}
# These have no subcommand.
FUNCTIONS = {"load": INSTANCES_ONLY, "session": Command((Resources,), without=("placement", "local"))}
# These keep their results in a folder as they go, so repeating one resumes it.
EXPERIMENTS = tuple(name for name, command in COMMANDS.items() if Destination in command.groups)

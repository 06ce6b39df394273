"""The entry point: it turns errors into one line and an exit status.

Results go to standard output. Progress, warnings and errors go to standard error.
"""

import gc
import logging
import signal
import sys

import click

from bfpa_ray.cli import export, generate, merge, race, report, reproduce, run, scale, solve, status, submit, tune
from bfpa_ray.cli.help import Group
from bfpa_ray.commands import EXPERIMENTS
from bfpa_ray.core.files import cause_of
from bfpa_ray.core.wording import spelling_flags
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.version import __version__

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


@click.group(
    cls=Group,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    examples=[
        "bfpa solve euclid:200:1",
        "bfpa run euclid:50:1 --xover-prob 0.2,0.8 --out results/sweep",
        "bfpa report results/sweep",
    ],
)
@click.version_option(__version__, prog_name="bfpa-ray")
def bfpa() -> None:
    """Choose which sites to open, or study the algorithms that do: the binary flower pollination algorithm and others.

    bfpa COMMAND --help explains a command.
    """


for module in (solve, run, status, report, merge, export, tune, race, scale, reproduce, generate, submit):
    bfpa.add_command(module.command)


class _StandardErrorHandler(logging.Handler):
    """Prints log messages as they are, and marks the warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        _say(prefix + record.getMessage())


def main() -> None:
    """Set this process up for the command, run it, and exit with its status."""
    logger = logging.getLogger("bfpa_ray")
    logger.handlers = [_StandardErrorHandler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(50_000)  # Imports make many objects and no garbage, and the default walks them over and over.
    status = exit_status(sys.argv[1:])
    gc.freeze()  # The same would happen once more on the way out.
    sys.exit(status)


def exit_status(arguments: list[str]) -> int:
    """Run a command line, print any error, and return the status to exit with."""
    try:
        with spelling_flags():
            return bfpa.main(arguments, "bfpa", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.UsageError as error:
        return _fail(error.format_message(), BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except RunError as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        return _fail(f"{error.filename or 'output'}: {cause_of(error)}.", FAILED)
    except (KeyboardInterrupt, click.Abort):
        # Experiments are the commands that store their results as they go.
        if arguments and arguments[0] in EXPERIMENTS and "--dry-run" not in arguments:
            _say("Interrupted. What has finished is saved; repeat the same command to resume.")
        else:
            _say("Interrupted.")
        return INTERRUPTED


def _fail(message: str, code: int) -> int:
    _say(f"error: {message}")
    return code


def _say(message: str) -> None:
    # A name from a file must not be able to steer the terminal.
    print("".join(char if char.isprintable() or char == "\n" else "?" for char in message), file=sys.stderr)

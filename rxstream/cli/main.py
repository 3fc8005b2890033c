"""The ``rxstream`` command: gathers the subcommands and turns a user's mistake into one line and status 2."""

import logging
import os
import sys
import time
from importlib.metadata import entry_points

import click

from rxstream.cli.journal import JournalFormatter, priority_prefix, stderr_is_journal
from rxstream.errors import UserError
from rxstream.version import __version__

EXIT_USER_ERROR = 2
EXIT_INTERRUPTED = 130


class _Commands(click.Group):
    """Every command, our own included, is an entry point in the group ``rxstream.commands``."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group="rxstream.commands").names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((point.load() for point in entry_points(group="rxstream.commands", name=cmd_name)), None)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="rxstream")
@click.option("-v", "--verbose", is_flag=True, help="Log details too.")
def rxstream(verbose: bool) -> None:
    """Real-time receiver and streaming processor for ionospheric radar. Try `rxstream demo`."""
    logging.Formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    for_terminal = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S")
    handler.setFormatter(JournalFormatter() if stderr_is_journal() else for_terminal)
    logging.basicConfig(handlers=[handler])
    for package in ("rxstream", "rxstream_sim", "rxstream_tools"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


def main() -> None:
    """Run a command and exit."""
    # The stages share the cores as processes; a BLAS thread pool in each would only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        sys.exit(rxstream.main(prog_name="rxstream", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(EXIT_USER_ERROR)
    except click.ClickException as error:
        _refuse(f"{error.format_message()} See --help.")
    except UserError as error:
        _refuse(str(error))
    except OSError as error:
        if not error.filename:
            raise
        _refuse(f"{error.filename}: {error.strerror}; check the path, its permissions and the free space")
    except (click.Abort, KeyboardInterrupt) as stop:
        # click takes any EOFError for Ctrl-D. No command prompts, so it is a failure, and is shown as one.
        if isinstance(stop.__cause__, EOFError):
            raise stop.__cause__ from None
        sys.exit(EXIT_INTERRUPTED)


def _refuse(message: str) -> None:
    prefix = priority_prefix(logging.ERROR) if stderr_is_journal() else ""
    click.echo(f"{prefix}rxstream: error: {' '.join(message.splitlines())}", err=True)
    sys.exit(EXIT_USER_ERROR)

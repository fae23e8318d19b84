"""The command line: its arguments, and how errors and interrupts end a run."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from lpdesign.errors import ExitStatus, LpDesignError
from lpdesign.examples import FIRST_EXAMPLE, catalogue, copy_to
from lpdesign.paths import as_path, legible
from lpdesign.streams import complain, remark, replace_what_cannot_be_encoded, say
from lpdesign.text import suggestion
from lpdesign.version import __version__

_COMMANDS = {
    "solve": "find the optimal contract, its figures and what each constraint costs",
    "audit": "judge each model's claim against the optimum",
    "compare": "set the optimum beside standard treaties and your own",
    "sweep": "solve over ranges of values, for frontiers and tables",
    "resample": "draw the claims again and solve again, to see how much of the answer is chance",
    "examples": "list the bundled models, or copy them with their data into a folder",
}
_AGAINST = 'such as "50%% po 5m xs 2m", "quote: 5m xs 5m @ 12%%", or for a programme "xl = 5m xs 2m; quota = 30%%"'
_EPILOG = f"""start with:
  lpdesign examples demo
  lpdesign solve demo/{FIRST_EXAMPLE} --report design.html

exit status: 0 done, 1 a claim was not confirmed, 2 bad input,
  3 infeasible or unbounded, 4 no contract found, or a row lost with its worker"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Stop as argparse does, but offer the nearest command for a mistyped one."""
        if "invalid choice: '" in message:
            word = message.split("'")[1]
            message = f"'{word}' is not a command. {suggestion(word, _COMMANDS)}"
        super().error(message)

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        """End with this status, whether or not anyone reads the help or the message."""
        say("", end="")
        remark(message or "", end="")
        sys.exit(status)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lpdesign",
        description="Design insurance and reinsurance contracts by optimisation.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lpdesign {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    solve, audit, compare, sweep, resample, examples = (
        subparsers.add_parser(name, help=text, description=text, allow_abbrev=False) for name, text in _COMMANDS.items()
    )
    for command in (solve, audit):
        command.add_argument("models", nargs="+", metavar="MODEL", help="a model file (.toml), or a folder of them")
    for command in (compare, sweep, resample):
        command.add_argument("models", nargs=1, metavar="MODEL", help="a model file (.toml)")
    for command in (solve, audit, compare, sweep, resample):
        _add_common_flags(command)
    for command in (solve, audit, sweep, resample):
        _add_worker_flags(command)
    solve.add_argument("--oed", action="store_true", help="write a programme's .csv report as OED, with its scope")
    solve.add_argument("--break-even", action="store_true", help="solve again for the price at which each quote enters")
    audit.add_argument("--tolerance", type=float, help="relative, on the objective (default: the claim's, or 1e-6)")
    audit.add_argument("--cases", type=int, metavar="N", help="of [claim.for_all] (default: the claim's, or 100)")
    compare.add_argument("--against", action="append", type=legible, default=[], metavar="TERMS", help=_AGAINST)
    sweep.add_argument(
        "--vary", action="append", type=legible, required=True, metavar="NAME=START:STOP:COUNT", help="or NAME=a,b,c"
    )
    sweep.add_argument("--regimes", action="store_true", help="find where the optimal contract changes its name")
    resample.add_argument("--times", type=int, default=200, metavar="N", help="resamples (default: 200)")
    for command in (audit, resample):
        command.add_argument("--seed", type=int, default=1, metavar="N", help="of the draws (default: 1)")
    examples.add_argument("folder", nargs="?", metavar="FOLDER")
    return parser


def _add_common_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--set", action="append", type=legible, default=[], metavar="NAME=VALUE", help="change a definition")
    add("--json", action="store_true", help="print only JSON")
    add("--report", metavar="PATH", help="write .html, .md, .xlsx, .csv, .tex or .py; or a folder")
    add("--return-periods", type=legible, metavar="N,N,...", help="give the figures at 1 in each of these")
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve; then take the best found")


def _add_worker_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--jobs", type=int, default=0, metavar="N", help="processes (default: all cores for long runs)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def script() -> NoReturn:
    """The command as a process of its own."""
    # Imports make many objects that live to the end, and searching them for garbage takes a sixth of a short run.
    gc.set_threshold(30_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    replace_what_cannot_be_encoded()
    try:
        return _run(arguments)
    except LpDesignError as error:
        complain(str(error))
        return error.exit_status
    except KeyboardInterrupt:
        complain("interrupted.")
        return ExitStatus.INTERRUPTED
    except Exception as error:
        if os.environ.get("LPDESIGN_DEBUG"):
            raise
        cause = "out of memory" if isinstance(error, MemoryError) else f"a fault in lpdesign itself ({error!r})"
        complain(f"no answer, because of {cause}. Set LPDESIGN_DEBUG=1 for details to report.")
        return ExitStatus.NO_ANSWER


def _run(arguments: Sequence[str] | None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        say(parser.format_help(), end="")
        return ExitStatus.BAD_INPUT
    if options.command == "examples":
        say(catalogue() if options.folder is None else copy_to(as_path(options.folder)))
        return ExitStatus.DONE
    from lpdesign.commands import run  # and with it NumPy, which the help and the examples do without

    return run(options)

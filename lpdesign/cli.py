"""The command line: its arguments, and how errors and interrupts end a run."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from lpdesign.errors import LpDesignError
from lpdesign.text import suggestion
from lpdesign.version import __version__

INTERRUPTED = 130
_COMMANDS = {
    "solve": "find the optimal contract, its figures and what each constraint costs",
    "audit": "judge each model's claim against the optimum",
    "compare": "set the optimum beside standard treaties and your own",
    "sweep": "solve over ranges of values, for frontiers and tables",
    "examples": "list the bundled models, or copy them with their data into a folder",
}
_EPILOG = """start with:
  lpdesign examples demo
  lpdesign solve demo/tail_protection.toml --report treaty.html

exit status: 0 done, 1 a claim was not confirmed, 2 bad input, 3 infeasible or unbounded, 4 no contract found"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if "invalid choice: '" in message:
            word = message.split("'")[1]
            message = f"'{word}' is not a command. {suggestion(word, _COMMANDS)}"
        super().error(message)


def _parser() -> argparse.ArgumentParser:
    description = "Design insurance and reinsurance contracts by optimisation."
    parser = _Parser(
        prog="lpdesign", description=description, epilog=_EPILOG, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", action="version", version=f"lpdesign {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    commands.pop("examples").add_argument("folder", nargs="?", metavar="FOLDER")
    for name, command in commands.items():
        if name in ("solve", "audit"):
            command.add_argument("models", nargs="+", metavar="MODEL", help="a model file (.toml), or a folder of them")
        else:
            command.add_argument("models", nargs=1, metavar="MODEL", help="a model file (.toml)")
        command.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="change a definition")
        command.add_argument("--json", action="store_true", help="print only JSON")
        command.add_argument(
            "--report", metavar="PATH", help="write .html, .md, .xlsx or .csv; a folder for several models"
        )
        command.add_argument(
            "--time-limit", type=float, metavar="SECONDS", help="for each solve; then take the best found"
        )
        if name != "compare":
            command.add_argument(
                "--jobs", type=int, default=0, metavar="N", help="processes (default: all cores for long runs)"
            )
            command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    commands["audit"].add_argument(
        "--tolerance", type=float, help="relative, on the objective (default: the claim's, or 1e-6)"
    )
    commands["compare"].add_argument(
        "--against", action="append", default=[], metavar="TERMS", help='such as "50%% po 5m xs 2m"'
    )
    commands["sweep"].add_argument(
        "--vary", action="append", required=True, metavar="NAME=START:STOP:COUNT", help="or NAME=a,b,c"
    )
    return parser


def script() -> NoReturn:
    """The command as a process of its own."""
    # Imports make many objects that live to the end, and searching them for garbage takes a sixth of a short run.
    gc.set_threshold(30_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 2
    try:
        from lpdesign.commands import run

        status = run(options)
        sys.stdout.flush()
        return status
    except LpDesignError as error:
        print(f"lpdesign: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("lpdesign: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if os.environ.get("LPDESIGN_DEBUG"):
            raise
        cause = "out of memory" if isinstance(error, MemoryError) else f"a fault in lpdesign itself ({error!r})"
        print(f"lpdesign: no answer, because of {cause}. Set LPDESIGN_DEBUG=1 for details to report.", file=sys.stderr)
        return 4

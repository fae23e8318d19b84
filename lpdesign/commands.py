"""What each command does."""

import json
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

import lpdesign
from lpdesign import examples
from lpdesign.cli import INTERRUPTED
from lpdesign.errors import InputError, located


def run(options: Namespace) -> int:
    if options.command == "examples":
        return _examples(options.folder)
    from lpdesign.problems.statement import deadline_after, number_or_formula

    deadline_after(options.time_limit)
    with located("--set"):
        values = {name: number_or_formula(text) for name, text in _assignments(options.set).items()}
    is_batch = options.command in ("solve", "audit") and (len(options.models) > 1 or Path(options.models[0]).is_dir())
    model = None if is_batch else lpdesign.load(options.models[0], **values)
    from lpdesign.reporting import output

    destination = None if options.report is None else Path(options.report)
    is_folder = is_batch and destination is not None and destination.suffix.lower() not in output.FORMATS
    if destination and not is_folder:
        output.check_destination(destination, model.inputs if model else ())
    with ExitStack() as stack:
        progress = stack.enter_context(_progress())
        executor = None
        if getattr(options, "scheduler", None):
            from lpdesign.studies.batches import cluster

            executor = stack.enter_context(cluster(options.scheduler))
        result = _many(options, values, executor, progress) if is_batch else _one(options, model, executor, progress)
    if options.json:
        text = json.dumps(result.to_dict(), indent=2, allow_nan=False)
    else:
        is_terminal = sys.stdout.isatty()
        text = output.as_text(result, shutil.get_terminal_size().columns if is_terminal else 160, is_terminal)
    try:
        if destination:
            written = output.write_pages(result, destination) if is_batch else output.report(result, destination)
    finally:
        print(text)
    if destination:
        print(f"\nReport written to {written}", file=sys.stderr if options.json else sys.stdout)
    return _exit_status(result, is_batch)


def _assignments(given: Sequence[str]) -> dict[str, str]:
    for text in given:
        if not text.partition("=")[0].strip() or not text.partition("=")[2].strip():
            raise InputError(f"'{text}' must have the form NAME=VALUE, such as budget=0.5.")
    return {text.partition("=")[0].strip(): text.partition("=")[2] for text in given}


def _one(options: Namespace, model: Any, executor: Any, progress: Callable[[str], None]) -> Any:
    limit = options.time_limit
    if options.command == "solve":
        return model.solve(time_limit=limit, progress=progress)
    if options.command == "audit":
        return lpdesign.audit(model, tolerance=options.tolerance, time_limit=limit)
    if options.command == "compare":
        return lpdesign.compare(model, options.against, time_limit=limit, progress=progress)
    with located("--vary"):
        vary = _assignments(options.vary)
    return lpdesign.sweep(model, vary, time_limit=limit, jobs=options.jobs, executor=executor, progress=progress)


def _many(options: Namespace, values: dict[str, Any], executor: Any, progress: Callable[[str], None]) -> Any:
    from lpdesign.studies.auditing import audit, run_batch

    is_audit, limit = options.command == "audit", options.time_limit
    work: Any = (
        partial(audit, tolerance=options.tolerance, time_limit=limit)
        if is_audit
        else methodcaller("solve", time_limit=limit)
    )
    return run_batch(work, options.models, values, is_audit, options.jobs, executor, progress)


def _exit_status(result: Any, is_batch: bool) -> int:
    if getattr(result, "is_interrupted", False):
        return INTERRUPTED
    if not is_batch:
        return int(getattr(result, "verdict", "confirmed") != "confirmed")
    errors = [row.error for row in result.rows if row.error]
    for error in errors:
        print(f"lpdesign: {error}", file=sys.stderr)
    unconfirmed = any(getattr(row.outcome, "verdict", "confirmed") != "confirmed" for row in result.rows)
    return min((error.exit_status for error in errors), default=int(unconfirmed))


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A line on a terminal that says how the work is going, and is gone when it ends."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("solving")
        yield lambda text: display.update(task, description=text)


def _examples(folder: str | None) -> int:
    titles = examples.titles()
    if folder is None:
        width = max(map(len, titles))
        print("\n".join(f"{name:{width}}  {title}" for name, title in titles.items()))
        print("\nCopy them, with their data, into a folder: lpdesign examples FOLDER")
    else:
        examples.copy_to(Path(folder))
        first = Path(folder, "tail_protection.toml")
        print(
            f"Copied {len(titles)} models and their data to {folder}. Try: lpdesign solve {first} --report treaty.html"
        )
    return 0

"""What the commands that take a model do."""

import json
import shutil
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

from lpdesign.errors import ExitStatus, InputError, LpDesignError, located
from lpdesign.paths import as_path
from lpdesign.problems.keys import return_periods_of
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.statement import Progress, Statement, check_time_limit
from lpdesign.reporting.output import FORMATS, NO_SCRIPT, as_text, check_destination
from lpdesign.reporting.shown import Shown, report
from lpdesign.streams import complain, is_terminal, progress_line, remark, say
from lpdesign.studies.auditing import audit
from lpdesign.studies.batches import Batch
from lpdesign.studies.comparing import compare
from lpdesign.studies.folders import run_batch, write_pages
from lpdesign.studies.kinds import load
from lpdesign.studies.processes import LostWorkError
from lpdesign.studies.resampling import resample
from lpdesign.studies.sweeping import sweep
from lpdesign.studies.theorems import TheoremAudit
from lpdesign.studies.values import value_in, values_in
from lpdesign.studies.verdicts import Audit
from lpdesign.studies.workers import Workers, cluster


def run(options: Namespace) -> int:
    """Do what the parsed arguments ask, and give the exit status."""
    check_time_limit(options.time_limit)
    with located("--set"):
        values: dict[str, Any] = {name: value_in(text) for name, text in _assignments(options.set)}
    if options.return_periods is not None:
        with located("--return-periods"):
            values["return_periods"] = list(return_periods_of(values_in(options.return_periods)))
    destination = None if options.report is None else as_path(options.report)
    is_several = len(options.models) > 1 or as_path(options.models[0]).is_dir()
    if is_several and _flags_of_programmes(options):
        raise InputError(f"{_flags_of_programmes(options)[0]} takes one model at a time.")
    if is_several and options.command in ("solve", "audit"):
        return _run_several(options, values, destination)
    return _run_one(options, load(options.models[0], **values), destination)


def _assignments(given: Sequence[str]) -> list[tuple[str, str]]:
    """The name and the value of each NAME=VALUE."""
    found = []
    for text in given:
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"'{text}' must have the form NAME=VALUE, such as budget=0.5.")
        found.append((name.strip(), value))
    return found


def _ranges(given: Sequence[str]) -> dict[str, str]:
    ranges = {}
    with located("--vary"):
        for name, values in _assignments(given):
            if name in ranges:
                raise InputError(f"'{name}' is given twice. Put all its values in one list, as in {name}=1,2,3.")
            ranges[name] = values
    return ranges


def _executor(options: Namespace) -> AbstractContextManager[Executor | None]:
    return cluster(options.scheduler) if options.scheduler else nullcontext()


def _flags_of_programmes(options: Namespace) -> list[str]:
    flags = {"--oed": "oed", "--break-even": "break_even"}
    return [flag for flag, name in flags.items() if getattr(options, name, False)]


def _check_script(destination: Path, can_be_stated: bool) -> None:
    if destination.suffix.lower() == ".py" and not can_be_stated:
        raise InputError(NO_SCRIPT)


def _run_one(options: Namespace, model: Statement, destination: Path | None) -> int:
    flags = _flags_of_programmes(options)
    if flags and not isinstance(model, ProgrammeModel):
        raise InputError(f'{flags[0]} is for a model of kind = "programme".')
    if "--oed" in flags and (destination is None or destination.suffix.lower() != ".csv"):
        raise InputError("--oed writes a CSV file. Name it, as in --report ri_info.csv --oed.")
    if destination:
        check_destination(destination, model.inputs)
        _check_script(destination, options.command in ("solve", "audit") and model.kind == "one_period")
    with progress_line() as progress:
        result: Any = _study(options, model, progress)
        if "--break-even" in flags:
            result = result.with_every_break_even()
    # The report comes first, and the answer is shown even if the report cannot be written.
    try:
        if destination:
            report(result.oed() if "--oed" in flags else result, destination)
    finally:
        _show(result, options.json)
    _announce(destination, options.json)
    for warning in result.oed().warnings if "--oed" in flags else ():
        remark(f"Warning: {warning}")
    return _status_of(result)


def _study(options: Namespace, model: Statement, progress: Progress) -> Shown:
    limit = options.time_limit
    match options.command:
        case "solve":
            return model.solve(time_limit=limit, progress=progress)
        case "audit":
            with _executor(options) as executor:
                return audit(model, **_audit_options(options), jobs=options.jobs, executor=executor, progress=progress)
        case "compare":
            return compare(model, options.against, time_limit=limit, progress=progress)
        case "sweep":
            ranges = _ranges(options.vary)
            with _executor(options) as executor:
                work = {"time_limit": limit, "jobs": options.jobs, "executor": executor, "progress": progress}
                return sweep(model, ranges, regimes=options.regimes, **work)
        case "resample":
            with _executor(options) as executor:
                work = {"time_limit": limit, "jobs": options.jobs, "executor": executor, "progress": progress}
                return resample(model, options.times, options.seed, **work)
    raise ValueError(f"There is no command '{options.command}'.")


def _audit_options(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("tolerance", "time_limit", "cases", "seed")}


def _run_several(options: Namespace, values: Mapping[str, object], destination: Path | None) -> int:
    if destination:
        if destination.suffix.lower() not in FORMATS:
            destination /= "index.html"
        check_destination(destination, ())
        _check_script(destination, can_be_stated=False)
    with progress_line() as progress, _executor(options) as executor:
        workers = Workers(options.jobs, executor, progress)
        batch: Batch
        if options.command == "audit":
            work = partial(audit, **_audit_options(options))
            batch = run_batch(work, options.models, workers, values, needs_claim=True)
        else:
            batch = run_batch(methodcaller("solve", time_limit=options.time_limit), options.models, workers, values)
    try:
        if destination:
            write_pages(batch, destination)
    finally:
        _show(batch, options.json)
    _announce(destination, options.json)
    return _status_of_several(batch)


def _show(result: Shown, as_json: bool) -> None:
    if as_json:
        say(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    elif is_terminal(sys.stdout):
        say(as_text(result.document(), shutil.get_terminal_size().columns, colour=True))
    else:
        say(as_text(result.document()))


def _announce(destination: Path | None, as_json: bool) -> None:
    if destination:
        write = remark if as_json else say
        write(f"\nReport written to {destination}")


def _status_of(result: Shown | LpDesignError) -> int:
    if isinstance(result, Batch | TheoremAudit) and result.is_interrupted:
        return ExitStatus.INTERRUPTED
    if isinstance(result, Batch) and any(isinstance(row.error, LostWorkError) for row in result.rows):
        return ExitStatus.NO_ANSWER
    if isinstance(result, Audit) and result.verdict != "confirmed":
        return ExitStatus.NOT_CONFIRMED
    return ExitStatus.DONE


def _status_of_several(batch: Batch) -> int:
    """An error outranks a verdict, and bad input outranks other errors."""
    if batch.is_interrupted:
        return ExitStatus.INTERRUPTED
    errors = [row.error for row in batch.rows if row.error]
    for error in errors:
        complain(str(error))
    if errors:
        return min(error.exit_status for error in errors)
    return max(_status_of(row.outcome) for row in batch.rows)

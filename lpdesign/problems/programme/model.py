"""The model of a programme, read from its keys and solved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.stacking import double_cover
from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import InfeasibleError, InputError, SolverError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.yearly import LARGEST, own, words_in
from lpdesign.losses.loss import Loss
from lpdesign.losses.years import YEAR, Years
from lpdesign.problems.constraints import refuse_shapes
from lpdesign.problems.keys import table_of
from lpdesign.problems.programme import sources
from lpdesign.problems.programme.conflicts import conflict_in, nearest_miss
from lpdesign.problems.programme.figures import RETURN_PERIODS
from lpdesign.problems.programme.language import Clause, at_top, clauses_of, doubts_of_tails, programme_scope
from lpdesign.problems.programme.lines import money_of, stated_lines
from lpdesign.problems.programme.result import ProgrammeResult
from lpdesign.problems.programme.sheets import Sheet, is_sheet, read_sheet, within_scope
from lpdesign.problems.programme.treaty_doubts import doubts_of
from lpdesign.problems.programme.treaty_keys import check_tower, on_lines, share_step_of, treaties_of
from lpdesign.problems.programme.treaty_prices import check_income
from lpdesign.problems.programme.treaty_values import TreatyKeys
from lpdesign.problems.result import solved_in_time
from lpdesign.problems.statement import Progress, Statement, deadline_after, unreported
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.programme.intervals.ledger import intervals_of
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.solvers.reductions.poles import without_poles
from lpdesign.text import counted, listing, sentences


class ProgrammeModel(Statement):
    """A reinsurance programme to design, to choose among quotes, or to value. The arguments are a model file's keys.

    `loss` is a table of losses by year, whose `lines` may have income and expenses; or else `lines` are simulated for
    so many `years`, and joined as `dependence` says. `treaties` holds each treaty's keys by its name, or is a file or a
    data frame with a row for each.

        lp.ProgrammeModel(
            {"file": "events.csv", "column": "loss", "period": "year", "periods": 2000},
            treaties={"xl": {"price": "1.4 * mean(cover)", "subject_to": "layers(cover) <= 2"}},
            minimize="tvar(net, 0.99)",
            subject_to="premium <= 900",
        ).solve()
    """

    kind = "programme"
    numeric_keys = ("years", "seed")
    treaties: list[Treaty]
    clauses: list[Clause]

    def __init__(
        self,
        loss: object = None,
        *,
        treaties: object = None,
        lines: Mapping[str, object] | None = None,
        years: object = None,
        seed: object = None,
        minimize: object = None,
        maximize: object = None,
        subject_to: object = None,
        define: Mapping[str, object] | None = None,
        title: str | None = None,
        return_periods: object = None,
        share_step: object = None,
        dependence: Mapping[str, object] | None = None,
    ) -> None:
        aims = {"minimize": minimize, "maximize": maximize, "subject_to": subject_to}
        data = {
            "treaties": treaties,
            "loss": loss,
            "lines": lines,
            "dependence": dependence,
            "years": years,
            "seed": seed,
        }
        others = {"define": define, "title": title, "return_periods": return_periods, "share_step": share_step}
        super().__init__(self.with_files_in(Path(), aims | data | others))
        self._read_treaties()
        self._read_objective()
        self.clauses = [*clauses_of(subject_to, self.scope, list(self._stated)), *self.clauses]
        self._read_years()
        self._put_treaties_on_lines()
        self._keep_divisors_positive()

    @classmethod
    def with_files_in(cls, folder: Path, keys: Mapping[str, Any]) -> dict[str, Any]:
        keys = {key: value for key, value in keys.items() if value is not None}
        if "loss" not in keys and "lines" not in keys:
            raise InputError("Give either [loss], a table of losses by year, or [lines.NAME] to simulate each line.")
        for key in keys.keys() & set(cls.numeric_keys) if "loss" in keys else ():
            raise InputError(f"{key} is for simulated lines. The number of years in a table is periods, under [loss].")
        if "loss" in keys and "dependence" in keys:
            raise InputError("[dependence] joins lines that are stated apart. The lines of [loss] share their years.")
        if "loss" in keys:
            keys["loss"] = sources.loss_table(keys["loss"], folder)
        keys["lines"] = stated_lines(keys.get("lines"), folder, beside_loss="loss" in keys)
        if is_sheet(keys.setdefault("treaties", {})):
            keys["treaties"] = read_sheet(keys["treaties"], folder)
        return keys

    @property
    def _stated(self) -> Mapping[str, Any]:
        given = self.keys["treaties"]
        return given.treaties if isinstance(given, Sheet) else table_of(given, None, "treaties")

    def _place_of(self, name: str) -> str:
        given = self.keys["treaties"]
        return given.place_of(name) if isinstance(given, Sheet) else f"[treaties.{name}]"

    def scope_with(self, unknowns: tuple[str, ...] = ()) -> Scope:
        return programme_scope(self.keys["define"], unknowns, self._stated)

    def _read_treaties(self) -> None:
        if not self._stated:
            raise InputError('A programme needs a treaty, as in [treaties.xl] with price = "1.3 * mean(cover)".')
        step = share_step_of(TreatyKeys(self.keys, self.scope))
        self.treaties, self.clauses = treaties_of(self._stated, self.scope, self._place_of, step), []
        for name, keys in self._stated.items():
            with located(self._place_of(name)):
                self.clauses += clauses_of(keys.get("subject_to"), self.scope, list(self._stated), within=name)

    def _read_objective(self) -> None:
        senses = self.keys.keys() & {"minimize", "maximize"}
        chosen = [each.name for each in self.treaties if each.is_chosen]
        if len(senses) > 1 or (chosen and not senses):
            reason = f", since {listing(chosen[:3])} must be chosen" if chosen else ""
            raise InputError(f'Give one objective{reason}, as in minimize = "tvar(net, 0.99)".')
        self.sense = min(senses, default="minimize")
        self.sign = 1.0 if self.sense == "minimize" else -1.0
        self.objective_text = " ".join(str(self.keys.get(self.sense, "")).split())
        with located(self.sense):
            self.objective = _objective(self.scope.formula(self.keys[self.sense])) if senses else None

    def _read_years(self) -> None:
        lines = self.keys["lines"]
        self.simulation = None if "loss" in self.keys else sources.Simulation(lines, self.keys, self.scope)
        table = self.simulation.drawn() if self.simulation else self.keys["loss"].occurrences(self.scope)
        self.years = Years(table, *money_of(lines, table.lines, self.scope))

    def _put_treaties_on_lines(self) -> None:
        self.treaties, self._doubts = within_scope(self.treaties, self.years.table.lines, self.keys)
        for position, treaty in enumerate(self.treaties):
            with located(self._place_of(treaty.name)):
                self.treaties[position] = replace(treaty, lines=on_lines(treaty, self.years.table.lines))
        by_name = {each.name: each for each in self.treaties}
        tables = {line: self.keys.get("loss") or self.keys["lines"][line].claims for line in self.years.table.lines}
        for name, treaty in by_name.items():
            with located(self._place_of(name)):
                self._doubts += sources.doubts_of_totals(treaty, self.years, tables, self.scope)
                self._check_against_book(treaty, by_name.get(self._stated[name].get("above")))
        twice = double_cover(self.problem().least_ledger)
        if twice:
            raise InputError(f"The shares in force cover a loss twice: {twice} Lower one, or give one a later order.")

    def _check_against_book(self, treaty: Treaty, lower: Treaty | None) -> None:
        check_income(treaty, self.years)
        if lower:
            check_tower(treaty, lower)
        used = set(words_in(*self.formulas))
        if treaty.basis == YEAR and not used.isdisjoint(own(treaty.name, word) for word in LARGEST.values()):
            raise InputError("It applies to the year, so it has no largest occurrence.")
        has_few_layers = any(
            name == treaty.name and "layers" in part.ops for each in self.clauses for name, part in each.parts
        )
        if treaty.share_step and treaty.quote is None and not has_few_layers:
            raise InputError("share_step needs a limit on the layers of a designed treaty, such as layers(cover) <= 2.")

    def _keep_divisors_positive(self) -> None:
        """Every use of the model then sees the same formulas. With nothing to choose, no optimiser can seek a pole."""
        changes = without_poles(self.problem(), intervals_of) if self.has_choices else {}
        self.objective = self.objective if self.objective is None else changes.get(self.objective, self.objective)
        self.clauses = [
            replace(each, parts=tuple((name, changes.get(part, part)) for name, part in each.parts))
            for each in self.clauses
        ]

    @property
    def formulas(self) -> tuple[Expr, ...]:
        """The objective and the constraints."""
        return ZERO if self.objective is None else self.objective, *(
            part for clause in self.clauses for _, part in clause.parts
        )

    @property
    def return_periods(self) -> list[float]:
        """Those at which reports give figures: the chosen ones, or else the usual ones that the years reach."""
        usual = (each for each in RETURN_PERIODS if each <= max(self.years.table.years, RETURN_PERIODS[0]))
        return list(self.chosen_periods or usual)

    @property
    def inputs(self) -> list[Path]:
        sources_read = [
            self.keys.get("loss"),
            self.keys["treaties"],
            *(each.claims for each in self.keys["lines"].values()),
        ]
        sources_read.append(getattr(self.keys["treaties"], "scope", None))
        paths = [getattr(each, "path", None) for each in (self, *sources_read)]
        return list(filter(None, paths))

    @cached_property
    def loss(self) -> Loss:  # type: ignore[override]
        """The law of a year's gross loss."""
        table = self.years.table
        years = counted(table.years, "simulated year" if self.simulation else "year")
        occurrences = counted(int(np.count_nonzero(np.bincount(table.occurrence[table.is_claim]))), "occurrence")
        occurrences += ", and attritional losses," * (table.attritional is not None)
        source = f", from {table.reading.file}{table.reading.treatment}" if table.reading.file else ""
        return table.annual_loss(f"{years} with {occurrences} in {listing(table.lines)}{source}")

    @cached_property
    def losses(self) -> dict[str, Loss]:  # type: ignore[override]
        losses = {"A year": self.loss}
        for name, line in self.keys["lines"].items():
            losses |= line.losses(name, self.scope)
        return losses

    @property
    def data_warnings(self) -> list[str]:
        of_sheet = getattr(self.keys["treaties"], "warnings", ())
        of_terms = [*self._doubts, *doubts_of(self.treaties), *doubts_of_tails(*self.formulas)]
        return [*self.years.table.reading.warnings, *of_sheet, *of_terms]

    @property
    def has_choices(self) -> bool:
        """Whether any treaty is left to choose. If none is, the programme is only valued."""
        return any(each.is_chosen for each in self.treaties)

    def problem(self, deadline: Deadline | None = None, clauses: Sequence[Clause] | None = None) -> ProgrammeProblem:
        """What the solvers take: a minimum to find, under the model's constraints or these."""
        by_treaty = defaultdict[str | None, tuple[Expr, ...]](tuple)
        for clause in self.clauses if clauses is None else clauses:
            for name, part in clause.parts:
                by_treaty[name] += (part,)
        return ProgrammeProblem(
            self.years,
            tuple(replace(each, conditions=by_treaty[each.name]) for each in self.treaties),
            objective=self.formulas[0] if self.sign > 0 else -self.formulas[0],
            conditions=by_treaty[None],
            deadline=deadline or Deadline(),
        )

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> ProgrammeResult:
        """The best programme. After `time_limit` seconds the best one verified so far is returned as feasible."""
        return self.solve_from((), time_limit, progress)

    @default_arithmetic
    def solve_from(
        self, starts: Sequence[Design], time_limit: float | None, progress: Progress | None
    ) -> ProgrammeResult:
        """The same, and no worse than any of these designs that is admissible."""
        problem = self.problem(Deadline(deadline_after(time_limit), progress or unreported))
        problem = replace(problem, starts=tuple(starts))
        with self.naming_file():
            try:
                solution = solved_in_time(problem, solve)
            except InfeasibleError:
                raise conflict_in(self.clauses, partial(self.problem, problem.deadline)) from None
            except SolverError as error:
                nearest = nearest_miss(self.clauses, partial(self.problem, problem.deadline))
                raise SolverError(sentences(str(error), nearest)) from None
            return ProgrammeResult.of(self, problem, solution, time_limit)


def _objective(objective: Expr) -> Expr:
    refuse_shapes(at_top(objective))
    if objective.is_condition:
        raise InputError(f"'{objective}' is a condition. Write prob({objective}) for its probability.")
    if objective.per_loss:
        raise InputError(f"'{objective}' varies from year to year. Summarise it, as in tvar({objective}, 0.99).")
    return objective

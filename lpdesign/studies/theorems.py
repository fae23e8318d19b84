"""The audit of a theorem: its stated example, and then many of the cases that [claim.for_all] allows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from lpdesign.problems.statement import unreported
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.studies.cases import Case, Domain, is_settable
from lpdesign.studies.falsifying import by_merit, search, shrunk
from lpdesign.studies.pages import theorems as pages
from lpdesign.studies.trials import LEFT_OUT, REFUTED, Examiner, Trial
from lpdesign.studies.verdicts import Audit
from lpdesign.studies.workers import Workers
from lpdesign.text import counted, sentences

_VERDICTS = ("confirmed", *REFUTED, "undecided", *LEFT_OUT)
# To confirm takes this share of the cases tried, and so many of them, or half if that is fewer.
_LEAST_SHARE, _FEWEST = 0.1, 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TheoremAudit(Audit):
    """Its contracts and figures are those of `instance`: the counter-example, or else the stated example."""

    instance: Audit
    domain: Domain
    trials: Sequence[Trial]
    seed: int
    refuting: Case | None
    is_interrupted: bool

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases by verdict. `inapplicable` and `undefined` ones are left out of `cases`."""
        found = Counter(each.verdict for each in self.trials)
        return {verdict: found[verdict] for verdict in _VERDICTS}

    @property
    def cases(self) -> int:
        """How many met the hypotheses."""
        return sum(each.verdict not in LEFT_OUT for each in self.trials)

    @property
    def counter_example(self) -> dict[str, Any] | None:
        """Its `loss` as text, and the values that it gives under `define`."""
        if self.refuting is None:
            return None
        model = self.instance.model
        define = {name: value for name, value in self.refuting.values if is_settable(model, name)}
        return {"loss": self.refuting.loss or model.loss.description, "define": define}

    def page(self) -> Document:
        return pages.page(self)

    def to_dict(self) -> dict[str, Any]:
        found = {"cases": self.cases, "counts": self.counts, "counter_example": self.counter_example}
        return super().to_dict() | strict(found | {"seed": self.seed, "interrupted": self.is_interrupted})


def audit_theorem(
    examiner: Examiner, domain: Domain, example: Audit, count: int, seed: int, workers: Workers
) -> TheoremAudit:
    """Try so many cases, and report a counter-example only once it has been refuted again by an audit of its own."""
    model = examiner.model
    trials, is_interrupted = search(examiner, domain, count, seed, workers)
    instance, refuting = example, None
    if found := [each for each in trials if each.refutes]:
        best = by_merit(found)[0]
        if not is_interrupted:
            best, is_interrupted = shrunk(examiner, domain, found, workers.progress or unreported)
        alone = examiner.audit(best.case.of(model))
        if alone.verdict in REFUTED and alone.optimum is not None:
            instance, refuting = alone, best.case
    if refuting is None and example.verdict in REFUTED and example.optimum is not None:
        refuting = Case()
    verdict, reason = _decided(instance, refuting, trials, is_interrupted)
    own: dict[str, Any] = {each.name: getattr(instance, each.name) for each in fields(Audit)}
    own |= {"model": model, "verdict": verdict, "reason": reason}
    return TheoremAudit(
        **own,
        instance=instance,
        domain=domain,
        trials=trials,
        seed=seed,
        refuting=refuting,
        is_interrupted=is_interrupted,
    )


def _decided(instance: Audit, refuting: Case | None, trials: Sequence[Trial], is_interrupted: bool) -> tuple[str, str]:
    """The verdict on the theorem, and the reason for it."""
    counts = Counter(each.verdict for each in trials)
    held, refuted = counts["confirmed"], sum(counts[each] for each in REFUTED)
    met = len(trials) - sum(counts[each] for each in LEFT_OUT)
    of_those = f"of the {counted(met, 'case')} that met its hypotheses"
    if refuting is not None and refuting != Case():
        return instance.verdict, f"The claim fails in {refuted:,} {of_those}. In the counter-example: {instance.reason}"
    if instance.verdict in (*REFUTED, "misstated"):
        return instance.verdict, f"On the stated example: {instance.reason}"
    if narrow := sum(each.loses for each in trials):
        doubt = "but in none clearly enough to be refuted. Try more cases, or wider ranges."
        return "undecided", f"The claim seems to lose in {narrow:,} {of_those}, {doubt}"
    tally = f"The claim is optimal in {held:,} {of_those}, out of {len(trials):,} tried."
    if is_interrupted:
        return "undecided", f"{tally} The search was interrupted."
    if held < max(_LEAST_SHARE * len(trials), min(_FEWEST, len(trials) / 2), counts["undecided"]):
        return "undecided", f"{tally} That is too few to confirm it. Fit the ranges and the laws to the hypotheses."
    unsettled = f"The other {met - held:,} are undecided." if met > held else ""
    return "confirmed", sentences(tally, unsettled, "No counter-example was found, which is evidence and no proof.")

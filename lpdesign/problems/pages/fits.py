"""A fitted law, shown as an actuary checks one."""

from lpdesign.losses.fits import Fit
from lpdesign.losses.fitting import Diagnostics
from lpdesign.losses.loss import Loss
from lpdesign.reporting.document import Block, Chart, Fact, Facts, Section, Series, Table, rounded
from lpdesign.text import counted, figure, percent

_NORMAL_95 = 1.96


def fit_sections(name: str, loss: Loss) -> list[Section]:
    """The parameters and the charts, if the loss rests on a fit. `name` tells it from the model's other losses."""
    if loss.reading is None or loss.reading.fit is None or loss.reading.observations is None:
        return []
    fit = loss.reading.fit
    best = fit.best
    rows = [(key, value, rounded(best.standard_errors[key], 4)) for key, value in best.parameters.items()]
    blocks: list[Block] = [Facts(_facts(fit)), Table(("Parameter", "Estimate", "Standard error"), rows)]
    if len(fit.ranking) > 1:
        blocks.append(_ranking(fit))
    blocks += _charts(fit, Diagnostics(fit, loss.reading.observations))
    heading = "The fitted tail" if fit.recipe.is_tail else "The fitted law"
    return [Section(heading if name == "Loss" else f"{heading}: {name}", blocks)]


def _facts(fit: Fit) -> list[Fact]:
    recipe = fit.recipe
    used = counted(fit.count, "amount")
    if fit.share < 1:
        used += f" above {figure(recipe.threshold or 0)}, with {percent(fit.share, 3)} of the weight"
    facts: list[Fact] = [("Family", fit.best.family), ("Fitted to", used)]
    return [*facts, ("Log-likelihood", fit.best.loglik), ("AIC", fit.best.aic)]


def _ranking(fit: Fit) -> Table:
    rows = [(str(each), each.loglik, each.aic, round(each.aic - fit.best.aic, 2)) for each in fit.ranking]
    note = " ".join(
        ["Laws within about 2 of the least AIC fit as well, and may differ in the tail.", *fit.failures.values()]
    )
    return Table(("Law", "Log-likelihood", "AIC", "Above the least"), rows, note)


def _charts(fit: Fit, curves: Diagnostics) -> list[Chart]:
    def survival() -> list[Series]:
        return [Series("fitted", *curves.fitted_survival()), Series("data", *curves.observed_survival(), "dots")]

    def quantiles() -> list[Series]:
        expected, seen = curves.quantiles()
        ends = [min(expected[0], seen[0]), max(expected[-1], seen[-1])]
        return [Series("data", expected, seen, "dots"), Series("perfect fit", ends, ends, "guide")]

    def mean_excess() -> list[Series]:
        return [Series("fitted", *curves.fitted_mean_excess()), Series("data", *curves.observed_mean_excess(), "dots")]

    def shapes() -> list[Series]:
        thresholds, shape, error = curves.shapes()
        band = Series.band("95% interval", thresholds, shape - _NORMAL_95 * error, shape + _NORMAL_95 * error)
        series = [Series("estimate", thresholds, shape, "marked"), band]
        if fit.recipe.threshold:
            series.append(Series("used", [fit.recipe.threshold], [fit.best.parameters["shape"]], "points"))
        return series

    return [
        Chart("Survival, fitted and seen", "Amount", "Chance of exceeding it", survival, log_y=True, log_x=True),
        Chart("QQ plot", "Fitted quantile", "Amount seen", quantiles),
        Chart("Mean excess", "Amount", "Mean excess over it", mean_excess),
        Chart("Shape against the threshold", "Threshold", f"Shape of a {curves.tail_family} tail", shapes),
    ]

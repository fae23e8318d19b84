"""The curves by which a fit is checked against its data."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, tail_sums
from lpdesign.errors import InputError
from lpdesign.losses.fits import Fit
from lpdesign.losses.fitting.estimates import tail_estimate
from lpdesign.losses.fitting.fitted import FEWEST_IN_A_TAIL
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.observations import Observations
from lpdesign.losses.stop_loss import StopLoss

_POINTS, _THRESHOLDS = 150, 20
# A mean of fewer excesses than this is noise.
_FEWEST_EXCESSES = 3


class Diagnostics:
    """Each curve is a pair of arrays. The data's are given at a selection of amounts that holds all the largest."""

    def __init__(self, fit: Fit, seen: Observations) -> None:
        self._fit, self._seen = fit, seen
        recipe = fit.recipe
        values, chances = merged(np.minimum(seen.amounts, recipe.capped_at), seen.masses / seen.masses.sum())
        self._sample = Loss("", values, chances)
        self._law = Loss("", density=fit.best.density, density_weight=1.0)
        self._start = max(recipe.threshold or 0.0, recipe.truncated_at)
        # The fitted density's chances, times this, are those of the whole loss.
        self._weight = fit.share / float(self._law.survival(np.array([self._start]))[0])

    def _selection(self, lowest: float) -> tuple[Array, Array]:
        """Uncapped amounts above `lowest`, and the chance of exceeding each, with half of its own."""
        values, chances = self._sample.values, self._sample.probabilities
        exceeding = tail_sums(chances) - chances / 2
        usable = np.flatnonzero((values > lowest) & (values < self._fit.recipe.capped_at))
        from_top = np.append(np.geomspace(1, len(usable), _POINTS), np.linspace(1, len(usable), _POINTS // 3))
        chosen = np.unique(usable[-from_top.round().astype(int)])
        return values[chosen], exceeding[chosen]

    @cached_property
    def _fitted_points(self) -> tuple[Array, Array]:
        return self._selection(self._fit.recipe.threshold or 0.0)

    def observed_survival(self) -> tuple[Array, Array]:
        """The amounts that were fitted, and how often each is exceeded."""
        return self._fitted_points

    def fitted_survival(self) -> tuple[Array, Array]:
        """S(x) of the fitted loss, to somewhat beyond the data."""
        amounts, chances = self._fitted_points
        farthest = self._law.exceeded_with(chances[-1:] / 3 / self._weight)[0]
        x = np.geomspace(amounts[0], max(farthest, amounts[-1]), _POINTS)
        survival = self._weight * self._law.survival(x)
        return x[survival > 0], survival[survival > 0]

    def quantiles(self) -> tuple[Array, Array]:
        """The fitted quantiles, and the amounts that were seen in their place."""
        amounts, chances = self._fitted_points
        return self._law.exceeded_with(chances / self._weight), amounts

    def observed_mean_excess(self) -> tuple[Array, Array]:
        """E[X - x | X > x] in the data, as they were capped."""
        x = self._selection(0.0)[0][:-_FEWEST_EXCESSES]
        return x, StopLoss(self._sample)(x) / self._sample.survival(x)

    def fitted_mean_excess(self) -> tuple[Array, Array]:
        """E[X - x | X > x] of the fitted law, under the same cap."""
        x = self._fitted_points[0][:-_FEWEST_EXCESSES]
        stop_loss = StopLoss(self._law)
        return x, (stop_loss(x) - stop_loss(np.array(self._fit.recipe.capped_at))) / self._law.survival(x)

    def shapes(self) -> tuple[Array, Array, Array]:
        """Thresholds from about the median up, and a tail's shape above each, with its standard error."""
        recipe = self._fit.recipe
        positive = self._seen.above(0.0)
        widest = max(float(self._sample.survival(np.zeros(1))[0]) / 2, self._fit.share * recipe.is_tail)
        chances = np.geomspace(widest, min(2 * FEWEST_IN_A_TAIL / self._seen.size, widest / 2), _THRESHOLDS)
        thresholds = np.union1d(self._sample.exceeded_with(chances), [recipe.threshold or 0.0])
        rows = []
        capped = positive.where(positive.amounts >= recipe.capped_at).size
        for threshold in thresholds[thresholds > 0]:
            # A tail that is mostly capped says nothing of its shape.
            if positive.above(threshold).size - capped >= max(FEWEST_IN_A_TAIL, capped):
                with suppress(InputError):  # a threshold at which the likelihood has no maximum has no point
                    estimate = tail_estimate(self.tail_family, positive, threshold, recipe.capped_at)
                    rows.append((threshold, estimate.parameters["shape"], estimate.standard_errors["shape"]))
        x, shapes, errors = np.array(rows, float).reshape(-1, 3).T
        return x, shapes, errors

    @property
    def tail_family(self) -> str:
        """The family whose shape is followed: the tail's own, and for a whole fit the GPD, which fits any tail."""
        return self._fit.recipe.family if self._fit.recipe.is_tail else "gpd"

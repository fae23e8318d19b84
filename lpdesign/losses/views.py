"""A loss with other views of its law.

A contract is designed on an even mixture of them all, which has every loss that any view can have, and the quantiles of
each. A mean under one view is a mean under that mixture, weighted by the likelihood ratio.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.laws import mixture
from lpdesign.losses.loss import Loss
from lpdesign.text import listing, suggestion


@dataclass(frozen=True, eq=False, repr=False)
class ViewedLoss(Loss):
    """A loss that knows the `views` by name. Where they bear on the design, it is made on the `pooled` loss."""

    views: Mapping[str, Loss] = field(default_factory=dict)
    pooled: Loss | None = None
    is_pool: bool = False


def _knowing(loss: Loss, views: Mapping[str, Loss], pooled: Loss | None = None) -> ViewedLoss:
    return ViewedLoss(**{each.name: getattr(loss, each.name) for each in fields(Loss)}, views=views, pooled=pooled)


def with_views(own: str, laws: Mapping[str, Loss], are_pooled: bool) -> ViewedLoss:
    """The law named `own`, with all the laws as its views. Each of those knows the others too."""
    views: dict[str, Loss] = {}
    views |= {name: _knowing(law, views) for name, law in laws.items()}
    if not are_pooled:
        return _knowing(laws[own], views)
    mixed = mixture(list(laws.values()), np.full(len(laws), 1 / len(laws)))
    named = replace(mixed, description=f"the mixture of {listing(law.description for law in laws.values())}")
    return _knowing(laws[own], views, replace(_knowing(named, views), is_pool=True))


def pooled(loss: Loss) -> Loss:
    """The law of all the losses on which a contract must meet its conditions."""
    return (loss.pooled or loss) if isinstance(loss, ViewedLoss) else loss


def laws_in(loss: Loss) -> list[Loss]:
    """The laws that a pooled loss mixes. Any other loss is its own."""
    return list(loss.views.values()) if isinstance(loss, ViewedLoss) and loss.is_pool else [loss]


def law_under(loss: Loss, view: str | None) -> Loss:
    """The law that a view gives the loss. With no view it is the loss itself."""
    if view is None:
        return loss
    views = loss.views if isinstance(loss, ViewedLoss) else {}
    if view not in views:
        hint = f"{suggestion(view, list(views))} A one-period model states it as [views.{view}], like [loss]."
        raise InputError(f"There is no view '{view}'. {hint.strip()}")
    return views[view]


def likelihood_ratio(view: Loss, pool: Loss, x: Array) -> Array:
    """At each loss, its probability or density under the view over that under the pooled loss."""
    own, whole = _chance_of(view, x), _chance_of(pool, x)
    is_atom = whole > 0
    own, whole = np.where(is_atom, own, _density_at(view, x)), np.where(is_atom, whole, _density_at(pool, x))
    return np.divide(own, whole, out=np.zeros(np.shape(x)), where=whole > 0)


def _chance_of(loss: Loss, x: Array) -> Array:
    return np.where(loss.has_atom(x), np.append(loss.probabilities, 0.0)[np.searchsorted(loss.values, x)], 0.0)


def _density_at(loss: Loss, x: Array) -> Array:
    return np.zeros(np.shape(x)) if loss.density is None else loss.density_weight * loss.density.pdf(x)

"""What loss = "any" stands for: mixtures of a few atoms and named laws, with numbers of few digits."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from lpdesign.losses.loss import Loss

_ATOM = "atom"
# The shapes that are drawn. A Pareto law always has a mean, but may lack a variance.
_SHAPES = {
    _ATOM: (0,),
    "exponential": (0,),
    "gamma": (0.2, 0.5, 0.7, 1.5, 2, 3),
    "lognormal": (0.3, 0.5, 1, 2, 3, 5),
    "pareto": (1.5, 2.5, 3, 4, 6),
    "uniform": (0, 0.2, 0.5, 0.9),
}
_TEXTS = {
    _ATOM: "discrete([{size}], [1])",
    "exponential": "exponential(mean={size})",
    "gamma": "gamma(mean={size}, cv={shape})",
    "lognormal": "lognormal(mean={size}, cv={shape})",
    "pareto": "pareto(shape={shape}, scale={size})",
    "uniform": "uniform(low={low}, high={size})",
}
_LIGHT, _HEAVY, _SMOOTH = ("exponential", "gamma"), ("lognormal", "pareto"), tuple(_SHAPES)[1:]
# The kinds of law, which take turns. Each part is drawn from one tuple of families, and () is an atom at zero.
_RECIPES: tuple[tuple[tuple[str, ...], ...], ...] = (
    ((_ATOM,),) * 2,
    (_HEAVY,),
    ((), (_ATOM,), (_ATOM,)),
    (("uniform",),),
    ((_ATOM,),) * 3,
    ((), _SMOOTH),
    ((), (_ATOM,)),
    (_LIGHT,),
    ((_ATOM,),) * 4,
    (_SMOOTH, (_ATOM,)),
    ((_ATOM,),) * 7,
    (_SMOOTH, _SMOOTH),
    (_HEAVY,),
)
# Standard deviations of logarithms: of a law's size about the model's own, of its parts' sizes, and of one step.
_SPREAD_OF_LAWS, _SPREAD_OF_PARTS, _STRIDE = 0.5, 1.2, 0.5
# This share of the mixtures have a remote part: rarer by up to the second factor, and larger to make up for it.
_WITH_REMOTE_PART, _RAREST = 0.35, 1000.0
# A smooth law is tried as atoms at the losses that it exceeds with these chances, and with these probabilities.
_STAND_INS = (
    ((0.75, 0.25), (0.5, 0.5)),
    ((0.6, 0.05), (0.9, 0.1)),
    ((0.75, 0.3, 0.02), (0.5, 0.45, 0.05)),
    ((0.75, 0.3, 0.03, 0.0003), (0.5, 0.4, 0.099, 0.001)),
)
# To check by hand, a named law is worth so many atoms, and a mixture that holds one so many more.
_WORTH_OF_NAMED, _WORTH_OF_MIXING = 4.5, 3


def to_digits(value: float, digits: int) -> float:
    """The value to so many significant digits."""
    return float(f"{value:.{digits}g}")


def rounder(value: float) -> Iterator[float]:
    """The numbers on either side of the value that have fewer significant digits, the shortest and nearest first."""
    for digits in count(1):
        if to_digits(value, digits) == value:
            return
        unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
        sides = (to_digits(unit * side(value / unit), digits) for side in (math.floor, math.ceil))
        yield from sorted(sides, key=lambda each: abs(each - value))


def _listed(numbers: Iterable[float]) -> str:
    return f"[{', '.join(f'{each:.12g}' for each in numbers)}]"


class Ingredient(NamedTuple):
    """An atom or a named law, with its probability in a mixture."""

    family: str
    size: float
    shape: float
    weight: float

    def __str__(self) -> str:
        numbers = {"size": self.size, "shape": self.shape, "low": self.size * self.shape}
        return _TEXTS[self.family].format(**{name: f"{value:.12g}" for name, value in numbers.items()})

    @property
    def mean(self) -> float:
        """Its own, whatever its weight."""
        if self.family == "pareto":
            return self.size / (self.shape - 1)
        return self.size * (1 + self.shape) / 2 if self.family == "uniform" else self.size


@dataclass(frozen=True)
class DrawnLaw:
    """A mixture of its parts. As text it is a distribution for a model file."""

    parts: tuple[Ingredient, ...]

    @classmethod
    def of(cls, parts: Iterable[Ingredient]) -> Self:
        """The parts in order, with like ones merged and two digits to a number. The likeliest takes what is left."""
        weights: dict[tuple[str, float, float], float] = {}
        for family, size, shape, weight in parts:
            key = (family, to_digits(size, 2), shape)
            weights[key] = weights.get(key, 0.0) + weight
        total, likeliest = sum(weights.values()), max(weights, key=weights.__getitem__)
        shares = {key: to_digits(weight / total, 2) for key, weight in weights.items() if key != likeliest}
        shares[likeliest] = to_digits(1 - sum(shares.values()), 12)
        return cls(tuple(sorted(Ingredient(*key, share) for key, share in shares.items())))

    @classmethod
    def drawn(cls, rng: Generator, scale: float, turn: int) -> Self:
        """A law of the kind whose turn it is. Its positive losses have a mean of the order of `scale`."""
        parts = []
        for families in _RECIPES[turn % len(_RECIPES)]:
            family = str(rng.choice(families or [_ATOM]))
            size = rng.lognormal(0, _SPREAD_OF_PARTS) if families else 0.0
            parts.append(Ingredient(family, size, float(rng.choice(_SHAPES[family])), rng.exponential() + 0.02))
        if len(parts) > 1 and rng.random() < _WITH_REMOTE_PART:
            last, rarity = parts.pop(), _RAREST ** rng.random()
            parts.append(last._replace(size=last.size * rarity ** rng.random(), weight=last.weight / rarity))
        positive = [each for each in parts if each.size]
        mean = np.average([each.mean for each in positive], weights=[each.weight for each in positive])
        factor = scale * rng.lognormal(0, _SPREAD_OF_LAWS) / float(mean)
        law = cls.of(each._replace(size=each.size * factor) for each in parts)
        return law if law.is_random else cls.drawn(rng, scale, turn)

    def __str__(self) -> str:
        weights = _listed(each.weight for each in self.parts)
        if self._is_discrete:
            return f"discrete({_listed(each.size for each in self.parts)}, {weights})"
        return f"mixture([{', '.join(map(str, self.parts))}], {weights})" if self.parts[1:] else str(self.parts[0])

    @property
    def _is_discrete(self) -> bool:
        return all(each.family == _ATOM for each in self.parts)

    @property
    def is_random(self) -> bool:
        """Whether the loss is in any doubt."""
        return len(self.parts) > 1 or not self._is_discrete

    @property
    def kind(self) -> str:
        """Such as: atoms, or a heavy tail."""
        first = self.parts[0]
        if first.size == 0:
            return "a mass at zero"
        if len(self.parts) > 1:
            return "atoms" if self._is_discrete else "a mixture"
        return "a heavy tail" if first.family in _HEAVY else "a light tail" if first.family in _LIGHT else "bounded"

    @property
    def complexity(self) -> float:
        """How hard it is to check by hand, in atoms."""
        is_mixed = len(self.parts) > 1 and not self._is_discrete
        return sum(1 if each.family == _ATOM else _WORTH_OF_NAMED for each in self.parts) + is_mixed * _WORTH_OF_MIXING

    def _with(self, position: int, *parts: Ingredient) -> Self:
        return self.of([*self.parts[:position], *parts, *self.parts[position + 1 :]])

    def near(self, rng: Generator) -> Self:
        """A random step in the size, the shape and the weight of one part."""
        position = int(rng.integers(len(self.parts)))
        family, size, shape, weight = self.parts[position]
        shapes = _SHAPES[family]
        shape = shapes[int(np.clip(shapes.index(shape) + rng.integers(-1, 2), 0, len(shapes) - 1))]
        size, weight = (each * rng.lognormal(0, _STRIDE) for each in (size, weight))
        law = self._with(position, Ingredient(family, size, shape, weight))
        return law if law.is_random else self

    def smaller(self, loss: Loss) -> list[Self]:
        """Laws of fewer or plainer parts: one part alone, a few atoms in place of the `loss`, or all parts but one."""
        found = [self.of([each]) for each in self.parts]
        for chances, weights in () if self._is_discrete else _STAND_INS:
            sizes = loss.exceeded_with(np.array(chances))
            found.append(self.of(Ingredient(_ATOM, x, 0, p) for x, p in zip(sizes, weights, strict=True)))
        found += [self._with(position) for position in range(len(self.parts)) if self.parts[1:]]
        return [each for each in found if each.is_random and each.complexity < self.complexity]

    def rounder(self) -> Iterator[Self]:
        """The laws with one number rounder. The likeliest part makes up for a change in a weight."""
        likeliest = max(self.parts, key=lambda each: each.weight)
        for position, part in enumerate(self.parts):
            laws = [self._with(position, part._replace(size=size)) for size in rounder(part.size)]
            for weight in rounder(part.weight) if part is not likeliest else ():
                rest = likeliest._replace(weight=likeliest.weight + part.weight - weight)
                changed = {part: part._replace(weight=weight), likeliest: rest}
                laws.append(self.of(changed.get(each, each) for each in self.parts))
            yield from (each for each in laws if each.is_random)

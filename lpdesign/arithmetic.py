"""The handling of floating-point errors that the package is written for."""

import numpy as np

# A decorator for whatever a user can call. Far tails underflow to zero as a matter of course, so NumPy's defaults must
# hold inside, whatever the caller has chosen with np.seterr.
default_arithmetic = np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")


def use_default_arithmetic(owner: type, *names: str) -> None:
    """Decorate those of the named methods that the class itself defines."""
    for name in names:
        if name in vars(owner):
            setattr(owner, name, default_arithmetic(vars(owner)[name]))

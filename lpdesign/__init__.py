"""Design insurance and reinsurance contracts by optimisation.

The names below are the whole public interface. Each is imported on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import Any

from lpdesign.version import __version__

_HOMES = {
    "problems.one_period": "Model",
    "problems.joint": "JointModel",
    "problems.dynamic": "DynamicModel",
    "problems.model_file": "load",
    "studies.auditing": "audit",
    "studies.comparing": "compare",
    "studies.sweeping": "sweep",
    "reporting.output": "report",
    "errors": "LpDesignError InputError InfeasibleError UnboundedError SolverError",
    "losses.laws": "exponential gamma lognormal weibull pareto lomax single_pareto gpd burr uniform discrete mixture",
    "losses.samples": "sample",
    "formulas.expression": "loss:LOSS cover:COVER retained:RETAINED",
    "formulas.words": (
        "exp log sqrt abs:absolute pos min:minimum max:maximum normal_cdf where layer "
        "mean variance std semivariance prob value_at_risk tvar cvar:tvar wang proportional_hazard distortion "
        "esscher entropic slope convex layers no_moral_hazard"
    ),
}
_PUBLIC = {name.split(":")[0]: (home, name.split(":")[-1]) for home, names in _HOMES.items() for name in names.split()}

# A star import must not hide Python's own abs, min and max.
__all__ = ["__version__"]
__all__ += sorted(set(_PUBLIC) - {"abs", "min", "max"})


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'lpdesign' has no attribute '{name}'")
    home, own_name = _PUBLIC[name]
    return globals().setdefault(name, getattr(import_module(f"lpdesign.{home}"), own_name))


def __dir__() -> list[str]:
    return sorted([*_PUBLIC, "__version__"])

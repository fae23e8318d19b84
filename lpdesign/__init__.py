"""Design insurance and reinsurance contracts by optimisation.

    import lpdesign as lp

    model = lp.Model(lp.exponential(10), minimize="variance(retained)", subject_to="mean(cover) <= 2")
    print(model.solve())

The public names are those of `public.py`. It is imported when one is first used, so that the command line can give
its help without NumPy.
"""

from typing import TYPE_CHECKING

from lpdesign.version import __version__ as __version__

if TYPE_CHECKING:
    from lpdesign.public import *  # noqa: F403
else:

    def __dir__() -> list[str]:
        import lpdesign.public as public

        return sorted(["__version__", *(name for name in vars(public) if not name.startswith("_"))])

    def __getattr__(name: str) -> object:
        import lpdesign.public as public

        if name == "__all__":  # a star import must not hide Python's own abs, max and min
            return [each for each in __dir__() if each not in ("abs", "max", "min")]
        if name not in __dir__():
            raise AttributeError(f"module 'lpdesign' has no attribute '{name}'")
        return globals().setdefault(name, getattr(public, name))

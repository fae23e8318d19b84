"""Solving in a process that was forked from one that has solved."""

import os
import sys


def make_forks_safe() -> None:
    """End HiGHS's threads before every fork. A child has none of them, and would wait for them for ever."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_end_threads)


def _end_threads() -> None:
    """Those of the forking thread, which is the only one that the child has. Its next solve starts them again."""
    highs = getattr(sys.modules.get("highspy"), "Highs", None)
    if highs is not None:
        highs.resetGlobalScheduler(True)

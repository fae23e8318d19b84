"""No verdict or status may hang on the last bits of the inputs."""

import pytest

import lpdesign as lp
from tests.conftest import PAPERS


@pytest.mark.parametrize(
    ("name", "key", "value", "factor"),
    [
        ("schmidli_2001/adjustment_coefficient", "eta", 0.5, 1 + 1e-13),
        ("schmidli_2001/diffusion", "eta", 0.5, 1 - 1e-13),
        ("golubin_2016/remark_3", "insurer_loading", 0.2, 1 + 1e-13),
    ],
)
def test_a_verdict_survives_rounding(name, key, value, factor):
    audit = lp.audit(lp.load(PAPERS / f"{name}.toml").with_values({key: value * factor}))
    assert (audit.verdict, audit.optimum.status) == ("confirmed", "optimal")

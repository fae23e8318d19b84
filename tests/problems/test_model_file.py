import contextlib

import numpy as np
import pytest

import lpdesign as lp
from tests.conftest import ROOT

TEXT = """format = 1
minimize = "variance(retained)"
subject_to = ["mean(cover) <= budget"]
[loss]
distribution = "exponential(mean=size)"
[define]
budget = "size / 4"
size = 10
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings_line_ends_and_other_values(tmp_path, encoding):
    (tmp_path / "model.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert lp.load(tmp_path / "model.toml", size=20).solve().contract.breakpoints == pytest.approx([20 * np.log(4)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minimize", "minimise", "Did you mean 'minimize'"),
        ("<= budget", "<= budgte", "(?s)subject_to, item 1.*Did you mean 'budget'.*\\^"),
        ("size = 10", "size = -1", "mean must be above 0"),
        ('distribution = "exponential(mean=size)"', 'file = "C:\\Users\\claims.csv"', "C:/Users/claims.csv"),
        ('distribution = "exponential(mean=size)"', 'file = "claims.csv"', "claims.csv: There is no such file"),
        ("size = 10", 'size = 10\nsubject_to = ["cover <= 1"]', "Move it to the top"),
        ("format = 1", "format = 2", "reads format 1"),
    ],
)
def test_errors_name_the_file_and_the_remedy(tmp_path, old, new, message):
    (tmp_path / "model.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(lp.InputError, match=message) as caught:
        lp.load(tmp_path / "model.toml")
    assert "model.toml" in str(caught.value)


def test_any_text_gives_a_model_or_an_lpdesign_error(tmp_path):
    random, loaded = np.random.default_rng(2), 0
    names = ("borch", "portfolio", "adjustment_coefficient", "theorem_5_cash")
    texts = [next((ROOT / "models").rglob(f"{name}.toml")).read_text().splitlines() for name in names]
    values = [
        "[]",
        "{}",
        "[[1]]",
        "true",
        "nan",
        "inf",
        "-1",
        "0",
        '""',
        '"loss"',
        "2020-01-01",
        "{ a = 1 }",
        '["a", 2]',
        "1e400",
        '"[1]"',
    ]
    for _ in range(500):
        lines = list(texts[random.integers(len(texts))])
        at = random.integers(len(lines))
        lines[at] = random.choice(
            [f"{lines[at].split('=')[0]}= {random.choice(values)}"] * 4 + [lines[at][:-2], "", lines[at - 2]]
        )
        (tmp_path / "model.toml").write_text("\n".join(lines))
        with contextlib.suppress(lp.LpDesignError):
            loaded += bool(lp.load(tmp_path / "model.toml"))
    assert 50 < loaded < 450


def test_a_no_break_space_is_a_space_except_within_quotes(tmp_path):
    text = 'title = "It\'s # 1"  # a "note\n' + TEXT
    (tmp_path / "model.toml").write_text(text.replace(" ", "\u00a0"), "utf-8")
    model = lp.load(tmp_path / "model.toml")
    assert (model.title, model.scope.number("budget")) == ("It's\u00a0#\u00a01", 2.5)

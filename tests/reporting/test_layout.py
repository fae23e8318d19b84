import numpy as np
import pytest
from rich.cells import cell_len

from lpdesign.reporting.document import Document, Facts, Section, Table, text_of
from lpdesign.reporting.output import as_text


@pytest.mark.parametrize("seed", range(10))
def test_any_table_fits_a_terminal_with_every_number_whole(seed):
    rng = np.random.default_rng(seed)

    def words():
        return " ".join(rng.choice(["a", "layer", "\u640d\u5bb3", "x" * 40], rng.integers(1, 8)))

    is_number = [False, *(rng.random(rng.integers(1, 20)) < 0.7)]
    rows = [[rng.lognormal(8, 5) if each else words() for each in is_number] for _ in range(3)]
    table = Table([words() for _ in is_number], rows, words())
    sections = [Section(words(), [table, Facts([(words(), words())])])]
    text = as_text(Document(words(), words(), "optimal", words(), sections, table, [words()]))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert {text_of(cell) for row in rows for cell in row if isinstance(cell, float)} <= set(text.split())

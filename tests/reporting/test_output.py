import os
import stat
import zipfile

import matplotlib
import pytest
from markdown_it import MarkdownIt

import lpdesign as lp
from lpdesign.reporting import markdown
from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Chart, Document, Series, Table


@pytest.fixture(scope="module")
def result():
    return lp.Model([1, 2, 9], minimize="mean(retained)", title="a_x0041_b").solve()


def test_a_chart_ignores_the_users_settings_and_leaves_them():
    chart = Chart("Title", "x", "y", lambda: [Series("line", [0, 1], [1, 2])])
    plain = svg(chart, "name")
    with matplotlib.rc_context({"text.usetex": True, "text.color": "white"}):
        assert svg(chart, "name") == plain
        assert matplotlib.rcParams["text.color"] == "white"


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_a_private_report_stays_private(result, tmp_path):
    (tmp_path / "report.csv").touch(0o600)
    written = lp.report(result, tmp_path / "report.csv").stat()
    assert written.st_size and stat.S_IMODE(written.st_mode) == 0o600


def test_a_tilde_is_the_home_folder(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    lp.report(result, "~/report.csv")
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.csv")] == ["home/report.csv"]


@pytest.mark.parametrize(
    "text", ["Book __2024__", "Treaty #", "1. a_b * c *d*", "- [a](b) <b> &amp; `c`", "> ~~a~~ \\"]
)
def test_markdown_shows_text_as_it_was_written(text):
    page = markdown.write(Document(text, text, "", "", [], Table([], [])), "page")["page.md"]
    tokens = MarkdownIt().enable("strikethrough").parse(page)
    assert [token.type for token in tokens if token.nesting == 1] == ["heading_open", "paragraph_open"]
    assert ["".join(part.content for part in token.children) for token in tokens if token.children] == [text, text]


def test_a_workbook_escapes_text_that_looks_like_an_escape(result, tmp_path):
    with zipfile.ZipFile(lp.report(result, tmp_path / "report.xlsx")) as book:
        assert any(b">a_x005F_x0041_b<" in book.read(name) for name in book.namelist())


def test_a_full_disk_under_a_workbook_is_an_input_error(result, tmp_path, monkeypatch):
    def save(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("openpyxl.Workbook.save", save)
    with pytest.raises(lp.InputError, match="cannot be written: No space left"):
        lp.report(result, tmp_path / "report.xlsx")

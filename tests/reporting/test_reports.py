import csv
import shutil
from itertools import combinations

import openpyxl
import pytest

import lpdesign as lp
from lpdesign.reporting import html
from lpdesign.reporting.document import Document, Section, Table
from tests.conftest import EXAMPLES

TITLE = "=1+1 <script>window.hit = 1</script> [a](b) $x_1$ | **c**"


@pytest.fixture(scope="module")
def results():
    model = lp.Model(
        **lp.load(EXAMPLES / "tail_protection.toml").keys
        | {"title": TITLE, "claim": {"cover": "0.05 * min(loss, 1e6)"}}
    )
    return {
        "solve": model.solve(),
        "audit": lp.audit(model),
        "compare": lp.compare(model, "500k xs 500k"),
        "sweep": lp.sweep(model, budget="0:30000:7"),
    }


@pytest.mark.parametrize("command", ["solve", "audit", "compare", "sweep"])
def test_every_format_keeps_text_as_text_and_numbers_as_numbers(results, command, tmp_path):
    for suffix in ("md", "xlsx", "csv"):
        lp.report(results[command], tmp_path / f"report.{suffix}")
    checksum = results["solve"].to_dict()["loss"]["sha256"]
    text = (tmp_path / "report.md").read_text()
    assert "<script>" not in text and "[a](b)" not in text and checksum in text
    assert (tmp_path / "report.chart1.svg").read_text().startswith("<svg")
    cells = [
        cell for sheet in openpyxl.load_workbook(tmp_path / "report.xlsx") for row in sheet.iter_rows() for cell in row
    ]
    assert cells[0].value == TITLE and not any(cell.data_type == "f" for cell in cells)
    assert sum(isinstance(cell.value, float) for cell in cells) >= 3
    with (tmp_path / "report.csv").open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == len(results[command].to_frame()) and checksum in rows[0]["data_sha-256"]


def test_a_result_shows_itself(results):
    assert "Layer: 1.5m xs" in repr(results["solve"])
    assert "<svg" in results["solve"]._repr_html_() and "<script>" not in results["solve"]._repr_html_()


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
    if path is None:
        pytest.skip("no Chrome or Chromium was found")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.parametrize("command", ["solve", "audit", "compare", "sweep"])
def test_in_a_browser_wide_and_narrow(results, browser, command, tmp_path):
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(lp.report(results[command], tmp_path / "report.html").as_uri())
    assert (page.inner_text("h1"), page.evaluate("window.hit"), len(requests)) == (TITLE, None, 1)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        boxes = page.evaluate(
            "[...document.querySelectorAll('svg text')].map(each => each.getBoundingClientRect().toJSON())"
        )
        boxes = [box for box in boxes if box["width"]]
        assert len(boxes) > 15 and min(max(box["height"], box["width"]) for box in boxes) >= 8
        for one, other in combinations(boxes, 2):
            assert (
                min(one["right"], other["right"]) - max(one["left"], other["left"]) < 1
                or min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) < 1
            )
    assert page.pdf().startswith(b"%PDF")


LINES_OF_A_NUMBER = """Math.max(...[...document.querySelectorAll('td.number')].map(cell => {
    const range = document.createRange(); range.selectNodeContents(cell); return range.getClientRects().length }))"""
CLIPPED = """[...document.querySelectorAll('.table, th, td')]
    .filter(each => each.scrollWidth > each.clientWidth + 1).map(each => each.textContent)"""


def test_no_table_is_clipped_on_a_screen_or_on_paper(browser, tmp_path):
    wide = Table.of(
        [{"name": "x" * 90, **{f"a heading of column {at}": 1.234567e9 for at in range(15)}, "terms": "a b " * 40}]
    )
    tables = [wide, wide.at([1, 2, 3]), wide.at([0, 16])]
    (tmp_path / "wide.html").write_text(
        html.write(Document("Wide", "", "", "", [Section("Tables", tables)], wide)), "utf-8"
    )
    page = browser.new_page()
    page.goto((tmp_path / "wide.html").as_uri())
    for media, width in (("screen", 1280), ("screen", 700), ("screen", 320), ("print", 688)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(CLIPPED) == [] and page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.inner_text("main").count("1,234,567,000") == 18
        assert page.evaluate(LINES_OF_A_NUMBER) == 1


def test_the_reader_moves_along_the_frontier(browser, tmp_path):
    model = lp.Model([1, 3, 8], minimize="variance(retained)", subject_to="mean(cover) <= b", define={"b": 1})
    address = lp.report(lp.sweep(model, b=[1, -1, 2, 0]), tmp_path / "sweep.html").as_uri()
    page = browser.new_page()
    page.goto(address)

    def shown():
        return page.locator(".stop:visible .headline").all_inner_texts()

    assert shown() == ["Excess of loss: unlimited xs 5"]
    page.locator(".stops use").first.click()
    assert shown() == ["No cover"] and page.locator(".stops use").first.get_attribute("class") == "current"
    page.get_by_label("Previous point").click()
    assert "Infeasible" in shown()[0] and page.locator(".current").count() == 0
    page.get_by_role("slider").press("End")
    assert shown() == ["Excess of loss: unlimited xs 2.5"] and page.locator(".stop:visible svg").count() == 1

    page = browser.new_context(java_script_enabled=False).new_page()
    page.goto(address)
    assert len(shown()) == 4 and page.get_by_role("slider").count() == 0


def test_a_sweep_of_a_programme_shows_its_towers(browser, tmp_path):
    (tmp_path / "years.csv").write_text("fire,motor\n1,2\n9,1\n2,7\n")
    treaties = {name: {"lines": [name], "price": "1.1 * mean(cover)"} for name in ("fire", "motor")}
    loss = {"file": str(tmp_path / "years.csv"), "lines": ["fire", "motor"]}
    model = lp.ProgrammeModel(
        loss, treaties=treaties, minimize="tvar(net, 0.5)", subject_to="premium <= b", define={"b": 1}
    )
    page = browser.new_page()
    page.goto(lp.report(lp.sweep(model, b=[0, 3]), tmp_path / "sweep.html").as_uri())
    page.get_by_role("slider").press("Home")
    assert page.inner_text(".stop:visible .headline") == "No cover"
    assert page.locator(".stop:visible figcaption").all_inner_texts() == ["fire", "motor"]

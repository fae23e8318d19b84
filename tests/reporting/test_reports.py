import csv
import shutil
from itertools import combinations

import openpyxl
import pytest

import lpdesign as lp
from tests.conftest import ROOT

TITLE = "=1+1 <script>window.hit = 1</script> [a](b) $x_1$ | **c**"


@pytest.fixture(scope="module")
def results():
    model = lp.Model(
        **lp.load(ROOT / "models" / "tail_protection.toml").keys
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

"""Writes the pages in this folder, and the pictures in the docs. Run it as: python -m reports.make"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import lpdesign as lp
from lpdesign.reporting import markdown
from lpdesign.reporting.charts import svg
from lpdesign.reporting.document import Link, Origin, Paragraph, Section, Table
from reports.paper_tables import PAGES, PAPERS

HERE = Path(__file__).parent
BOOK = HERE.parent / "models" / "examples" / "book" / "book.toml"
EXPIRING = "expiring: motor_xl = 20 xs 10; cat_xl = 60 xs 20"
# The reports that are kept: a claim that holds, and one that fails in each way.
AUDITS = {
    "confirmed": "kaluszka_2005/example_1",
    "beaten": "kaluszka_2005/false_truncation_under_variance_premium",
    "infeasible": "kaluszka_2005/false_modified_variance",
}
THE_REST = "For a report on every claim, run: lpdesign audit models/papers --report build/audits"


def document_of(name):
    if name in PAGES:
        return PAGES[name]()
    if name in AUDITS:
        return lp.audit(PAPERS / f"{AUDITS[name]}.toml").document()
    return lp.compare(lp.load(BOOK), against=[EXPIRING]).document()


def write(document, name):
    for file, text in markdown.write(document, name).items():
        (HERE / file).write_text(text, encoding="utf-8")


def write_report(name):
    document = document_of(name)
    write(document, name)
    return Link(name, f"{name}.md"), document.title


def write_verdicts(links):
    verdicts = lp.audit(PAPERS).document()
    reports = Section("Reports worth reading", [Table(("Page", "Title"), links), Paragraph(THE_REST)])
    write(replace(verdicts, title="Verdicts", sections=[reports, *verdicts.sections], origin=Origin()), "README")


def write_picture(document, name):
    """The document's first chart."""
    chart = next(chart for section in document.body for chart in section.charts)
    (HERE.parent / "docs" / f"{name}.svg").write_text(svg(chart, name) + "\n", encoding="utf-8")


def main():
    for path in [*HERE.glob("*.md"), *HERE.glob("*.svg")]:
        path.unlink()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        links = list(pool.map(write_report, [*PAGES, *AUDITS, "book"]))
    write_verdicts(links)
    write_picture(lp.load(BOOK).solve().document(), "result")
    write_picture(lp.sweep(lp.load(BOOK), most_capital="45:105:7").document(), "frontier")


if __name__ == "__main__":
    main()

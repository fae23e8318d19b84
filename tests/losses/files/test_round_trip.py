"""Random claims, written in random combinations of forms, are read back exactly or refused."""

import csv
import gzip
import io
import random
import zipfile
from decimal import Decimal

import lpdesign as lp
from tests.losses.tables import claims, read, workbook

CAUSES = ["Fire", "Burst pipe", "Total loss", "Storm, hail", "Theft", "Caf\u00e9 fire", "General average", ""]


class Writer:
    """One person's habits."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.layout = self.pick(",", ",", ";", "\t", "|", "aligned", "xlsx")
        self.decimal = self.pick(".", ".", ",")
        self.thousands = self.pick("", "", " ", "'", "\u00a0", "," if self.decimal == "." else ".")
        self.currency = self.pick("{}", "{}", "{}", "${}", "{} \u20ac", "EUR {}")
        self.places = self.pick(2, 2, 0)
        self.has_suffixes = self.chance(0.15)
        self.columns = self.random.sample(["Claim", "Date", "Year", "Cause"], self.pick(1, 2, 3, 4))
        self.columns.sort(key=["Claim", "Year", "Date", "Cause"].index)
        self.position = self.pick(len(self.columns), self.random.randint(1, len(self.columns)))

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, probability):
        return self.random.random() < probability

    def amounts(self):
        count = self.pick(4, 7, 7, 20, 20, 20, 40, 320 if self.chance(0.3) else 10)
        if self.chance(0.2):  # round figures, of which some are sums of others
            return [Decimal(500 * self.random.randint(1, 8)) for _ in range(count)]
        return [round(Decimal(self.random.lognormvariate(8, 2)), self.places) for _ in range(count)]

    def cell(self, amount):
        if self.layout == "xlsx" and self.chance(0.9):
            return float(amount)
        text = f"{amount:,.{self.places}f}"
        if self.has_suffixes and amount >= 1000:
            text = f"{(amount / 1000).normalize():,f}K"
        return self.currency.format(text.translate({ord(","): self.thousands, ord("."): self.decimal}))

    def row(self, cells, amount):
        return [*cells[: self.position], amount, *cells[self.position :]]

    def claim(self, number, amount):
        year = 2015 + number // 4 % 10
        cells = {"Claim": f"C{number + 100}", "Year": str(year), "Date": f"{number % 28 + 1:02}/03/{year}"}
        cells["Cause"] = self.pick(*CAUSES[: None if len(self.columns) > 1 else -1])
        return self.row([cells[name] for name in self.columns], amount)

    def summary(self, label, amount):
        return self.row([label] + [""] * (len(self.columns) - 1), self.cell(round(Decimal(amount), self.places)))

    def rows(self, amounts):
        header = self.row(self.columns, self.pick("Incurred", "INCURRED", " incurred "))
        rows = [["Large losses 2021"], []] * self.chance(0.3) + [header]
        rows += [self.row([""] * len(self.columns), self.pick("EUR", "$000", "(gross)"))] * self.chance(0.2)
        group = self.pick(0, 0, 0, 3, 5)
        subtotal = self.pick("Subtotal", "Motor total", "Total 2021", "")
        for number, amount in enumerate(amounts):
            rows.append(self.claim(number, self.cell(amount)))
            if group and ((number + 1) % group == 0 or number + 1 == len(amounts)):
                rows.append(self.summary(subtotal, sum(amounts[number - number % group : number + 1])))
            elif self.chance(0.04):
                rows.append(self.pick(header, [], self.claim(900 + number, self.pick("", "NA", "n/a"))))
        rows += [[]] * self.chance(0.3)
        if self.chance(0.4):
            label, extra = self.pick(("Total", 0), ("Grand total", 0), ("Summe", 0), ("Total incl. IBNR", 3000))
            rows.append(self.summary(label, sum(amounts) + extra))
        if self.chance(0.2):
            rows += [self.summary("Number of claims", len(amounts)), self.summary("Largest claim", max(amounts))]
        return rows + [[], ["Source: the claims system"]] * self.chance(0.2)

    def content(self, rows, folder):
        if self.layout == "xlsx":
            return workbook(folder, rows)
        content = self.text(rows).replace("\n", self.pick("\n", "\r\n", "\r"))
        content = content.encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
        if self.chance(0.1):
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr("claims.txt", content)
            return packed.getvalue()
        return gzip.compress(content) if self.chance(0.1) else content

    def text(self, rows):
        if self.layout != "aligned":
            csv.writer(text := io.StringIO(), delimiter=self.layout, lineterminator="\n").writerows(rows)
            return text.getvalue()
        widths = [max(map(len, column)) for column in zip(*(row for row in rows if len(row) > 1), strict=True)]
        pad = self.pick(str.ljust, str.rjust)
        return "".join("  ".join(map(pad, row, widths)) + "\n" for row in rows)


def outcome(seed, folder):
    """Whether the claims were read exactly, refused or misread."""
    writer = Writer(seed)
    amounts = writer.amounts()
    content = writer.content(writer.rows(amounts), folder)
    try:
        loss = read(folder, content, **writer.pick({}, {"column": "incurred"}))
    except lp.InputError:
        return "refused"
    return "read" if claims(loss) == sorted(map(float, amounts)) else "misread"


def test_claims_in_any_form_are_read_exactly_or_refused(tmp_path):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(250)}
    assert [seed for seed, each in outcomes.items() if each == "misread"] == []
    assert list(outcomes.values()).count("read") > 0.8 * len(outcomes)

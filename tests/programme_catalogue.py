"""Programmes on public tables, with optima on which two independent formulations agree to 4e-7."""

import lpdesign as lp

THREE_LINES = {"file": "three_lines.csv", "column": "loss", "period": "year", "periods": 2000, "line": "line"}
DANISH = {"file": "danish_fire.csv", "lines": ["building", "contents", "profits"]}
LOADINGS = {"property": 1.5, "motor": 1.25, "liability": 1.6}
QUOTA_SHARES = {"QP": ("property", 2240, 0.5), "QM": ("motor", 1425, 0.6)}
# The line, the terms, the rate on line, the reinstatements and the annual deductible.
LAYERS = {
    "P1": ("property", "5000 xs 5000", 0.062, [1, 1], 0),
    "P2": ("property", "15000 xs 10000", 0.026, [1], 0),
    "P3": ("property", "50000 xs 25000", 0.007, [1], 0),
    "P4": ("property", "8000 xs 2000", 0.024, [1, 0.5, 0], 4000),
    "M1": ("motor", "3000 xs 2000", 0.05, None, 1000),
    "L1": ("liability", "6000 xs 4000", 0.075, [0.5, 1], 0),
    "L2": ("liability", "15000 xs 10000", 0.022, [1], 0),
    "L3": ("liability", "35000 xs 25000", 0.005, [], 0),
}


def designed(price=None, **limits):
    return {
        f"{line}_xl": {"lines": [line], "subject_to": limits.get(line, [])}
        | (price or {"price": f"{rate} * mean(cover)"})
        for line, rate in LOADINGS.items()
    }


def layer(line, terms, rate_on_line, reinstatements, deductible, **more):
    keys = {"lines": [line], "terms": terms, "rate_on_line": rate_on_line, "annual_deductible": deductible} | more
    return keys if reinstatements is None else keys | {"reinstatements": reinstatements}


def quotes(**more):
    shares = {
        name: {"lines": [line], "terms": "quota share", "price": price, "share": [0, most]} | more
        for name, (line, price, most) in QUOTA_SHARES.items()
    }
    return {name: layer(*terms, **more) for name, terms in LAYERS.items()} | shares


STOP_LOSS = {"basis": "year", "order": 2, "price": "5 * mean(cover)", "subject_to": "cover <= 8000"}
WHOLE_SHARES = quotes(least_share=0.6) | {"QP": quotes()["QP"] | {"share": 0}}
INURING = {
    "QP": quotes()["QP"] | {"share": 0.25},
    "P1": layer("property", "3000 xs 2000", 0.15, [1, 0.5], 1000, share=1, order=2),
    "P2": layer("property", "15000 xs 5000", 0.03, [1], 0, share=0.8, order=2),
    "L1": layer("liability", "6000 xs 4000", 0.075, [], 0, share=0.9, order=2),
    "M1": layer(*LAYERS["M1"], share=1, order=2),
    "SL": {"basis": "year", "order": 3, "terms": "15000 xs 15000", "rate_on_line": 0.03, "share": 0.9},
}
TAIL = "tvar(net, 0.99)"

# The loss, the treaties, the objective, the constraints and the optimum.
CASES = {
    "budget": (THREE_LINES, designed(), TAIL, "premium <= 900", 19076.364322250633),
    "line caps": (
        THREE_LINES,
        designed(property=["cover <= 25000", "premium <= 600"], liability="cover <= 15000"),
        "tvar(net, 0.98)",
        "premium <= 1500",
        21765.713301940676,
    ),
    "rate on line": (
        THREE_LINES,
        designed({"rate_on_line": "1.1 * rate + 0.15 * rate**0.5"}),
        "tvar(net, 0.9873)",
        "premium <= 1500",
        21327.391558826195,
    ),
    "variance": (THREE_LINES, designed(), "variance(retained)", "premium <= 1200", 10987995.275603104),
    "price by deviation": (
        THREE_LINES,
        designed({"price": "1.1 * mean(cover) + 0.15 * std(cover)"}),
        TAIL,
        "premium <= 1500",
        19701.472586123848,
    ),
    "least premium": (
        THREE_LINES,
        designed(motor="tvar(retained, 0.99) <= 6500", liability="tvar(retained, 0.95) <= 5000"),
        "premium",
        "tvar(retained, 0.99) <= 22000",
        1168.9533712871278,
    ),
    "stop loss": (
        THREE_LINES,
        designed() | {"stop_loss": STOP_LOSS},
        TAIL,
        "property_xl.premium + motor_xl.premium + liability_xl.premium <= 700",
        14359.291935294119,
    ),
    "quotes": (THREE_LINES, quotes(), TAIL, "premium <= 1600", 20979.30014000481),
    "least shares": (THREE_LINES, WHOLE_SHARES, TAIL, ["premium <= 1600", "bought <= 4"], 24115.542129999987),
    "wang": (THREE_LINES, quotes(), "wang(net, 0.5)", "premium <= 1600", 6926.668585066165),
    "value at risk": (THREE_LINES, quotes(), "value_at_risk(net, 0.995)", "premium <= 1600", 16621.54582101291),
    "inuring": (THREE_LINES, INURING, TAIL, [], 25574.939349999993),
    "one line of three": (
        DANISH,
        {"xl": {"lines": "building", "price": "1.3 * mean(cover)"}},
        TAIL,
        [],
        42.613853848563565,
    ),
    "calendar years": (
        DANISH | {"period": "date", "periods": 11},
        {"per_risk": {"price": "1.4 * mean(cover)"}},
        "tvar(net, 0.75)",
        "premium <= 60",
        812.3640666297158,
    ),
}


def model(name, data):
    loss, treaties, objective, constraints, _ = CASES[name]
    return lp.ProgrammeModel(
        loss | {"file": data / loss["file"]}, treaties=treaties, minimize=objective, subject_to=constraints
    )

"""What resampling costs, and how often its intervals hold the truth.

python benchmarks/resampling.py speed CLAIMS.csv     # 200 resamples on two processes, beside single solves
python benchmarks/resampling.py coverage [SAMPLES] [TIMES] [SOLVED]
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import lpdesign as lp
from lpdesign.losses.redrawing import Draw

MODEL = """
minimize = "tvar(retained, 0.99) + premium"
subject_to = ["premium <= 0.5", "no_moral_hazard()"]
define = {{ premium = "1.3 * mean(cover)" }}
loss = {{ file = '{file}', column = "loss"{fit} }}
"""
# For this Pareto law E[(X - d)+] = 100 / (10 + d), so the budget buys a stop loss above 50.
SHAPE, SCALE, CLAIMS, TRUE_ATTACHMENT = 2, 10, 2000, 50
BUDGET, LOADING = 2, 1.2
AIM = {
    "minimize": "tvar(retained, 0.99) + premium",
    "subject_to": [f"premium <= {BUDGET}", "no_moral_hazard()"],
    "define": {"premium": f"{LOADING} * mean(cover)"},
}


def seconds(*arguments):
    """The wall and CPU seconds of a command, its workers included."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, "-m", "lpdesign", *arguments, "--json"], check=True, capture_output=True)
    return np.array([time.perf_counter() - start, sum(os.times()[2:4]) - before])


def warm_seconds(path):
    """The CPU seconds to load a model, solve it and give its figures, once everything is imported."""
    start = time.process_time()
    lp.load(path).solve().to_dict()
    return time.process_time() - start


def speed(claims):
    print("| loss | solve: wall, CPU | 200 resamples: wall, CPU | in solves: wall, CPU | a solve once imported: CPU |")
    print("|---|---|---|---|---|")
    for name, fit in {"the sample": "", "with a GPD tail": ', tail = "gpd"'}.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.toml"
            path.write_text(MODEL.format(file=Path(claims).resolve(), fit=fit), "utf-8")
            one = np.min([seconds("solve", path) for _ in range(3)], axis=0)
            many = seconds("resample", path, "--times", "200", "--jobs", "2")
            warm = min(warm_seconds(path) for _ in range(4))
        cells = [", ".join(f"{each:.1f}" for each in pair) for pair in (one, many, many / one)]
        print(f"| {name} | {' | '.join(cells)} | {warm:.3f} |", flush=True)


def attachment_of(loss):
    """That of the stop loss that spends the budget, found without the optimiser. Within a GPD tail it is explicit."""
    fit = loss.reading.fit
    shape, scale = fit.best.parameters.values()
    ceded_at_threshold = fit.share * scale / (1 - shape)
    growth = (BUDGET / LOADING / ceded_at_threshold) ** (shape / (shape - 1))
    assert growth > 1
    return fit.recipe.threshold + scale / shape * (growth - 1)


def explicit_interval(model, times, seed):
    """The ends that `resample` should give: the same draws and fits, with each optimum from its formula."""
    found = []
    for number in range(1, times + 1):
        with suppress(lp.InputError):  # a fit with an infinite mean, which resample leaves out too
            found.append(attachment_of(model.keys["loss"].redrawn(Draw(seed, number)).claim(model.scope)))
    return np.quantile(found, [0.05, 0.95])


def coverage(samples=200, times=100, solved=3):
    """A solve takes as long as fifty fits, so only the first `solved` samples go through the optimiser as well."""
    ends = []
    for seed in range(1, int(samples) + 1):
        claims = pd.DataFrame({"loss": SCALE * np.random.default_rng(seed).pareto(SHAPE, CLAIMS)})
        model = lp.Model({"file": claims, "tail": "gpd"}, **AIM)
        ends.append(explicit_interval(model, int(times), seed))
        if seed <= int(solved):
            explicit, ends[-1] = ends[-1], lp.resample(model, int(times), seed).intervals["attachment"][::2]
            print(f"Sample {seed}: {np.round(ends[-1], 4)} by resample, {explicit.round(4)} by formula", flush=True)
    low, high = np.transpose(ends)
    above, below = np.sum(low > TRUE_ATTACHMENT), np.sum(high < TRUE_ATTACHMENT)
    print(f"Held in {len(ends) - above - below} of {len(ends)}; {above} intervals lay above it and {below} below.")
    print(f"The median interval runs from {np.median(low):.1f} to {np.median(high):.1f}.")


if __name__ == "__main__":
    studies = {"speed": speed, "coverage": coverage}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])

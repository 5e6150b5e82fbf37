"""The worked example, beside the published digits."""

from pathlib import Path

import qbdjax as qj
from qbdjax.model.sources import read_configuration
from sweeps.report import CONFIGS, markdown, trusted

CONFIG = CONFIGS / "paper_example.toml"
UNLIMITED_ORBIT = {"solver.method": "auto", "solver.tolerance": 1e-10}
MEASURES = {
    "mean_in_system": ("E[N]", "2.38757286440690"),
    "mean_busy": ("E[S_N]", "2.16343283759263"),
    "mean_orbit": ("E[M]", "0.19485737706694"),
    "p_block": ("P_B", "1.017734284311805e-4"),
    "p_abandon": ("P_I", "0.29155425430134"),
    "p_loss": ("P_L", "0.29157460898702"),
}
PROBABILITIES = {
    (0, 0): "0.04560653828708",
    (0, 1): "0.01204231115849",
    (0, 2): "0.00146863657661",
    (3, 0): "0.24876151520090",
    (3, 1): "0.04177242352595",
    (3, 2): "0.00311475585855",
    (8, 0): "0.00008330156668",
    (8, 1): "0.00001637355955",
    (8, 2): "0.00000190013823",
    (8, 5): "0.00000000144567",
    (8, 6): "1.39296e-10",
    (8, 7): "1.32586e-11",
}


def study(folder: Path) -> str:
    paper, exact = (trusted(qj.sweep(CONFIG, overrides=x)) for x in ({}, UNLIMITED_ORBIT))
    measures = [
        [
            f"{symbol}, `{name}`",
            printed,
            f"{float(paper[name]):#.14g}",
            f"{abs(float(paper[name]) / float(printed) - 1):.0e}",
            f"{float(exact[name]):#.8g}",
        ]
        for name, (symbol, printed) in MEASURES.items()
    ]
    parameters = read_configuration(CONFIG).parameters
    method = parameters.solver.build(parameters.fixed)
    found = qj.distribution(parameters.center(), method, max_orbit=7)
    rows = dict(zip(found.levels.tolist(), found.probability.tolist(), strict=True))
    states = [
        [f"π({i}, {j})", printed, format(rows[i][j], ".5e" if "e" in printed else ".14f")]
        for (i, j), printed in PROBABILITIES.items()
    ]
    return "\n".join(
        [
            markdown(["measure", "published", "`paper`", "relative gap", "`auto`"], measures),
            markdown(["state", "published", "`paper`"], states),
        ]
    )

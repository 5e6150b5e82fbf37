import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qbdjax as qj
from sweeps import chain_vs_queue
from sweeps.paper import beta_alpha, convergence, example, patience
from tests.sweep_cases import WORKED_MEASURES

pytestmark = pytest.mark.manual
PAGE = (Path(__file__).parents[2] / "docs/background/paper.md").read_text("utf-8")


def cells(table):
    """The rows of Markdown tables, by their first cell."""
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line]
    return {first: rest for first, *rest in rows}


def test_the_example_stands_beside_the_published_digits(tmp_path):
    rows = cells(example.study(tmp_path))
    printed = [row for name, row in rows.items() if name.startswith(("E[", "P_", "π"))]
    assert len(printed) == 18
    for published, ours, *_ in printed:
        assert float(ours) == pytest.approx(float(published), rel=1e-10, abs=2e-14)


def test_the_papers_method_converges_faster_than_truncation(tmp_path):
    errors = convergence.errors([5])
    case = errors.sel(feedback_prob=0.15, patience_mean=1, r=5)
    published = abs(0.19485737706694 / WORKED_MEASURES["mean_orbit"] - 1)
    assert case["mean_orbit"].sel(solver="paper") == pytest.approx(published, rel=1e-3)
    assert (errors["p_loss"].sel(solver="paper") < errors["p_loss"].sel(solver="truncated")).all()
    assert f"{published:.1e}" in convergence.report(errors, tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_a_fixed_deadline_loses_fewer_callers_and_blocks_more(tmp_path):
    near, wide = patience.study(tmp_path).split("\n\n")
    rows = cells(near)
    for mean in (1, 2, 10):
        loss, block, _, rate = (np.array(x.split(" to "), float) for x in rows[str(mean)])
        assert loss.max() < 1 < block.min()
        counts, services = np.array([1, 5]), stats.poisson(0.6 * mean)
        np.testing.assert_allclose(rate, services.pmf(counts) / services.sf(counts - 1), rtol=5e-3)
    for line in wide.splitlines()[2:]:
        delta, alpha, lower, _, higher = line.strip("| ").split(" | ")
        assert (lower == "81 of 81") == (float(alpha) > float(delta))
        assert higher == "81 of 81"
    assert near in PAGE and wide in PAGE


def test_beta_matters_more_than_alpha_only_while_blocking_is_rare():
    result = qj.sensitivity(beta_alpha.CONFIG, overrides={"sensitivity.samples": 32})
    beta, alpha = result["total_order"].sel(parameter=list(beta_alpha.PARAMETERS)).values.T
    assert (beta > 100 * alpha).all()
    ratios = beta_alpha.elasticity_ratios().to_dataarray()
    assert (ratios.sel(waiting_room=5) > 1).all()
    assert (ratios.sel(waiting_room=0) < 1).all()


def test_the_chain_is_the_real_queue_under_exponential_patience():
    ((_, result),) = itertools.islice(chain_vs_queue.simulations("1 d"), 1)
    assert result["patience"] == "exponential"
    for name in chain_vs_queue.SHOWN:
        assert "**" not in chain_vs_queue.comparison(result, name)
    result["asa_chain"] *= 1.2
    assert "**" in chain_vs_queue.comparison(result, "asa")

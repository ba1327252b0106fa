import numpy as np
import pytest
from scipy import stats

from ctrecon.report.tables import verdict_lines
from ctrecon.study.results import Results
from ctrecon.study.verdict import interval, verdict


@pytest.mark.parametrize("count", [6, 9, 20, 100])
def test_the_interval_is_the_narrowest_that_holds_the_median_95_times_in_100(count):
    cut = int(interval(np.arange(count)).low)
    assert 2 * stats.binom.cdf(cut, count, 0.5) <= 0.05 < 2 * stats.binom.cdf(cut + 1, count, 0.5)


def test_steps_to_a_common_error_have_their_closed_form():
    steps = np.arange(0, 101, 10)
    rates = {"slow": [0.01, 0.02, 0.04], "like": [0.03, 0.05, 0.06], "fast": [0.2, 0.25, 0.5], "stuck": [0, 0, 0]}
    runs = [
        {
            "label": label,
            "relative_mse": 1,
            "steps": 100,
            "flops": 700,
            "history": {"steps": steps, "seconds": steps / 10, "relative_mse": np.exp(-rate * steps)},
        }
        for label in rates
        for rate in rates[label]
    ]
    found = verdict(
        Results({"complete": True, "runs": runs, "panels": [{"label": label, "baseline": False} for label in rates]})
    )
    assert found["target"] == pytest.approx(np.exp(-1))
    assert found["rules"][2]["steps"] == pytest.approx({"median": 4, "low": 2, "high": 5})
    assert found["rules"][0]["flops"]["median"] == pytest.approx(350)
    assert verdict_lines(found)[1] == "By steps: fast < like < slow. Within the noise: like = slow."
    assert verdict_lines(found)[-1] == "Not reached by: stuck."

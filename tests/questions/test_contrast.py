import math

import numpy as np
import pytest

import dame_nx as dn
from tests.posterior.handmade import complete, result_for
from tests.questions.stories import fitted, quick_fit, story

BEFORE, AFTER = (2000, 2003), (2004, 2007)


def test_a_step_in_a_slope_is_found_at_its_size():
    result = fitted(step=0.6)
    table = result.contrast(AFTER, BEFORE).set_index("covariate")
    assert list(table) == ["mean", "sd", "lower", "upper"]
    assert abs(table.loc["x", "mean"] - 0.6) < 3 * table.loc["x", "sd"] < 0.12
    assert abs(table.loc["intercept", "mean"]) < 3 * table.loc["intercept", "sd"]
    assert result.contrast(2005)["mean"][1] == pytest.approx(0.9, abs=0.12)


def test_the_whole_period_is_the_summary_and_allows_for_lasting_levels():
    result = fitted(lasting=0.6)
    whole = result.contrast((2000, 2007), level=0.8).set_index("covariate")
    np.testing.assert_allclose(whole, result.summary(0.8).table.loc[whole.index, list(whole)])
    # With 780 pairs, the mean of 8 errors has the variance 0.6 + 0.4 / 8.
    assert whole.loc["x", "sd"] == pytest.approx(math.sqrt(0.65 / 780), rel=0.25)
    steady = result.contrast(AFTER, BEFORE).iloc[1]
    assert abs(steady["mean"]) < 3 * steady["sd"]


def test_a_constant_has_no_contrast_and_a_time_without_outcomes_no_part():
    graphs, kappa = story(10, times=range(4)), {"x": math.inf}
    result = quick_fit(graphs, ["x", dn.lagged()], kappa=kappa, draws=20, warmup=20)
    assert not result.contrast((1, 3), 1).set_index("covariate").loc["x"].any()
    assert result.contrast((0, 2)).equals(result.contrast((1, 2)))
    with pytest.raises(dn.InputError, match="nearest time with one is 1"):
        result.contrast(0)


@pytest.mark.parametrize(
    ("period", "words"),
    [
        ((1990, 2004), "nearest are 2000, 2001"),
        ((2005, 2001), r"\(2001, 2005\)"),
        ((1, 2, 3), "first, last"),
    ],
)
def test_a_bad_period_is_refused_with_the_cure(period, words):
    with pytest.raises(dn.InputError, match=words):
        result_for(complete(range(4), [2000, 2001, 2005, 2009])).contrast(period)

import pytest

import dame_nx as dn
from dame_nx.export.regression_table import interval_text
from tests.posterior.planted import planted

NAME = "a|b & <i>50%</i> $x_1$"


@pytest.fixture(scope="module")
def fits():
    small, _ = planted(10, 3, covariates=0, rank=0, family="binary", jitter=0.1)
    large, _ = planted(12, 4, covariates=[NAME], beta=[1.0, -2.0], jitter=0.1)
    return {"plain": dn.Result(small), NAME: dn.Result(large)}


def test_each_fit_has_its_own_terms_and_sizes(fits):
    table = dn.table(fits, level=0.8)
    assert list(table) == ["plain", NAME] and list(table.index[:3]) == [
        "intercept",
        NAME,
        "eigenvalue 1",
    ]
    assert table.loc[NAME, "plain"] == ""
    shown = [float(x.strip("[],")) for x in table.loc[NAME, NAME].split()]
    summary = fits[NAME].summary(0.8).table.loc[NAME, ["mean", "lower", "upper"]]
    assert shown == pytest.approx(list(summary), abs=0.005) and shown[1] < -2 < shown[2]
    assert list(table["plain"][-5:]) == ["binary", "0", "10", "3", "135"]
    assert list(dn.table(list(fits.values()))) == ["(1)", "(2)"]


def test_names_stay_text_in_every_format(fits):
    table = dn.table(fits)
    assert "<i>" not in table.to_html()
    assert table.to_latex().count(r"50\%") == 2
    assert table.to_markdown().count(r"a\|b \& \<i\>50%\</i\> \$x\_1\$") == 2


def test_numbers_keep_two_digits_of_the_interval():
    assert interval_text(1180.2, 1165.1, 1196.4) == "1180 [1165, 1196]"
    assert interval_text(0.01234, -0.00001, 0.0251) == "0.012 [0.000, 0.025]"
    assert interval_text(2e-9, 1e-9, 3e-9) == "2e-09 [1e-09, 3e-09]"


@pytest.mark.parametrize("given", [{}, {"a": 1}, "fit"])
def test_other_things_are_refused(given):
    with pytest.raises(dn.InputError):
        dn.table(given)

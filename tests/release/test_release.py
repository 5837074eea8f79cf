"""Programs and files of the releases (4a31fb8 and 71ee357) keep working. Additions are allowed.

These tests use the public interface alone. If one fails, mend the package and not the test.
"""

import functools
import shutil

import numpy as np
import pytest
import xarray as xr

import dame_nx as dn
from tests.release import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAVED = [(release, name) for release, names in cases.RELEASES.items() for name in names]
UNFINISHED = [(release, name) for release, name in SAVED if name in cases.CHECKPOINTS]


def assert_same_posterior(result, start, recorded):
    """100 draws of each chain agree with a long run of the release, so have its priors and data."""
    medians = np.median(cases.monitored(result, start), axis=(0, 1))
    # The errors come from 20 batches: a t(19) is beyond 7 once in a million.
    allowed = 7 * np.array(recorded["errors"]) + 1e-9
    np.testing.assert_array_less(np.abs(medians - recorded["medians"]), allowed)


def assert_same_shapes(result, recorded):
    found = cases.shapes(result)
    for table, names in recorded["shapes"].items():
        assert [name for name in found[table] if name in names] == names, table


@pytest.mark.parametrize("release", cases.RELEASES)
def test_names_and_arguments(expected):
    for name, before in expected["signatures"].items():
        if name.startswith("Priors.") and before is None:
            assert hasattr(dn.Priors(), name.removeprefix("Priors."))
            continue
        member = functools.reduce(getattr, name.split("."), dn)
        if before is None:
            continue
        now = cases.arguments(member)
        for position, (argument, kind, optional) in enumerate(before):
            (found,) = [entry for entry in now if entry[0] == argument]
            assert found[1] == kind and found[2] >= optional, (name, argument)
            assert "POSITIONAL" not in kind or now[position] == found, (name, argument)
        known = [argument for argument, _, _ in before]
        for argument, kind, optional in now:
            assert argument in known or optional or "VAR" in kind, (name, argument)
    assert issubclass(dn.InputError, ValueError)
    assert {name for name in expected["signatures"] if "." not in name} <= set(dn.__all__)


@pytest.mark.parametrize(("release", "name"), SAVED)
def test_a_new_fit_has_the_columns_variables_and_attributes(name, expected):
    graphs, result = cases.fit(name, warmup=5)
    recorded = expected["fits"][name]
    assert_same_shapes(result, recorded)
    assert set(recorded["shapes"]["attributes"]) <= set(
        graphs[result.times[-1]].nodes[result.nodes[0]]
    )
    for table, rows in cases.values(result).items():
        assert set(recorded["values"][table]) <= set(rows), table


def test_select_rank_has_its_columns():
    graphs, _ = cases.censored()
    table, rank = dn.select_rank(graphs, ranks=(0, 1), folds=2, draws=5, warmup=5, seed=0)
    assert {"rank", "elpd", "se", "elpd_diff", "se_diff"} <= set(table) and rank in (0, 1)


@pytest.mark.parametrize(("release", "name"), SAVED)
def test_a_saved_fit_opens_whole_and_saves_again(name, released, expected, tmp_path):
    recorded = expected["fits"][name]
    first = dn.load(released / f"{name}.nc")
    assert_same_shapes(first, recorded)
    first.save(tmp_path / "again.nc")
    given, _ = cases.FITS[name]()
    for result in (first, dn.load(tmp_path / "again.nc")):
        assert cases.structure(result) == recorded["structure"]
        found = cases.values(result)
        for table, rows in recorded["values"].items():
            now = [found[table][row] for row in rows]
            tolerance = 1e-3 if table == "predicted" else 1e-5
            np.testing.assert_allclose(
                now, list(rows.values()), tolerance, tolerance, err_msg=table
            )
        last = result.times[-1]
        for u, v, weight in result.graphs[last].edges(data="weight"):
            np.testing.assert_equal(weight, given[last].edges[u, v]["weight"])
        with xr.open_dataset(released / f"{name}.nc", group="posterior") as stored:
            for variable in set(stored.data_vars) - {"eigenvalue"}:
                np.testing.assert_array_equal(result.posterior[variable], stored[variable])


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("release", "name"), SAVED)
def test_a_saved_fit_extends_under_its_own_priors(name, released, expected, tmp_path):
    result = dn.load(released / f"{name}.nc")
    result.extend(1, progress=False).save(tmp_path / "again.nc")
    longer = dn.load(tmp_path / "again.nc").extend(99, progress=False)
    np.testing.assert_array_equal(cases.monitored(longer, 0)[:, :25], cases.monitored(result, 0))
    assert_same_posterior(longer, 25, expected["fits"][name])


@pytest.mark.parametrize(("release", "name"), UNFINISHED)
def test_the_same_call_resumes_a_checkpoint_under_its_own_priors(
    name, released, expected, tmp_path
):
    path = shutil.copy(released / f"{name}.npz", tmp_path)
    _, result = cases.fit(name, checkpoint=path, **cases.CHECKPOINTS[name])
    tau = result.posterior["tau"].to_numpy()
    assert tau.shape[:2] == (2, 200)
    np.testing.assert_array_equal(tau[:, :100, 0], expected["checkpoints"][name])
    assert_same_posterior(result, 100, expected["fits"][name])
    _, again = cases.fit(name, checkpoint=path, **cases.CHECKPOINTS[name])
    np.testing.assert_array_equal(again.posterior["tau"], tau)

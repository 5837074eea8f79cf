"""Every example runs, with short chains, and writes its files."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import dame_nx as dn

EXAMPLES = Path(__file__).parents[1] / "examples"
SHORT = {"draws": 10, "warmup": 10, "thin": 1, "chains": 1}
UN_TABLES = ["tau", "kappa", "coefficients", "additive_effects", "eigenvalues", "positions"]
UN_FIGURES = ["coefficients", "additive_effects", "eigenvalues", "latent_maps", "residuals"]
# For each example, the names of its tables and of its figures.
FILES = {
    "college_messages": ([], ["layout", "gof"]),
    "demo": ([], ["demo_layout", "demo_gof"]),
    "study_kappa": (["lag1_correlation"], ["lag1_correlation"]),
    "study_laplace": (["recovery"], ["recovery"]),
    "study_transitivity": (["degrees"], ["degrees"]),
    "un_models": (["degree_error"], ["usa_degree"]),
    "un_roll_calls": (["agreement"], []),
    "un_voting": ([*UN_TABLES, "moments"], [*UN_FIGURES, "moments"]),
}


def load(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def few_simulations(monkeypatch):
    gof = dn.Result.gof

    def short(self, statistics=None, draws=None, seed=None, level=0.95):
        return gof(self, statistics, 10, seed, level)

    monkeypatch.setattr(dn.Result, "gof", short)


@pytest.fixture
def every_fourth_year(data_dir, monkeypatch):
    graphs = dn.datasets.un_voting(data_dir)
    some = {year: graphs[year] for year in range(1984, 2013, 4)}
    monkeypatch.setattr(dn.datasets, "un_voting", lambda: some)


@pytest.fixture
def few_students(data_dir, tmp_path):
    log = pd.read_csv(data_dir / "college_messages.csv.gz")
    log.query("Source <= 300 and Target <= 300").to_csv(tmp_path / "messages.csv", index=False)
    return tmp_path / "messages.csv"


def test_every_example_is_listed():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*FILES, "gallery"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not converged", "ignore:Convergence cannot")
@pytest.mark.parametrize("name", FILES)
def test_example_writes_its_files(name, tmp_path, request, capsys, few_simulations):
    options = SHORT
    if name == "college_messages":
        options = SHORT | {"messages": request.getfixturevalue("few_students")}
    elif name == "un_roll_calls":
        request.getfixturevalue("data_dir")
        options = {"years": [1990, 1991]}
    elif name.startswith("un_"):
        request.getfixturevalue("every_fourth_year")
    output = tmp_path / "new" / "folder"
    load(name)(output, **options)

    tables, figures = FILES[name]
    assert {path.stem for path in output.glob("*.csv")} == set(tables)
    assert {path.stem for path in output.glob("*.png")} == set(figures)
    for table in tables:
        numbers = pd.read_csv(output / f"{table}.csv").select_dtypes("number")
        assert not numbers.drop(columns="node", errors="ignore").isna().any(axis=None)
        assert numbers.size
    for figure in figures:
        assert plt.imread(output / f"{figure}.png")[..., :3].std() > 0.02  # not blank
    assert str(output) in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_demo_converges_as_it_is(tmp_path, capsys):
    load("demo")(tmp_path)
    assert "R-hat" in capsys.readouterr().out


def test_missing_roll_calls_are_explained(tmp_path):
    with pytest.raises(SystemExit, match="columns year, rcid, country and vote"):
        load("un_roll_calls")(tmp_path, votes=tmp_path / "absent.csv")


def test_missing_messages_are_explained(tmp_path):
    with pytest.raises(SystemExit, match="Source, Target and Timestamp"):
        load("college_messages")(tmp_path, messages=tmp_path / "absent.csv")

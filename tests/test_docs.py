"""The docs run, their links lead somewhere, and the index and the docstrings are complete.

A block fenced as `python` is run. One that needs a download or a cluster is fenced as `py`.
"""

import dataclasses
import inspect
import re
import runpy
import shutil
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dame_nx as dn
from dame_nx.model.samples import DIMENSIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LONGEST = {"draws": 20, "warmup": 20, "thin": 1, "chains": 2}
NEED_DATA = {"tutorial-un-votes.md": "some_un_years", "tutorial-event-log.md": "hospital_log"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def shortened(function, longest):
    def short(*args, **options):
        lengths = {name: min(options.get(name) or most, most) for name, most in longest.items()}
        return function(*args, **options | lengths)

    return short


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def some_un_years(data_dir, monkeypatch):
    graphs = dn.datasets.un_voting(data_dir)
    some = {year: graphs[year] for year in (1983, 1988, 1989, 1993, *range(1984, 2015, 6))}
    monkeypatch.setattr(dn.datasets, "un_voting", lambda: some)


@pytest.fixture
def hospital_log(data_dir, tmp_path):
    shutil.copy(data_dir / "hospital_contacts.tsv.gz", tmp_path)


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings(
    "ignore:The chains have not converged", "ignore:.*Pareto k", "ignore:.*the highest tried"
)
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python\n" in read(page)],
    ids=lambda page: page.name,
)
def test_code_runs(page, tmp_path, monkeypatch, request):
    if page.name in NEED_DATA:
        request.getfixturevalue(NEED_DATA[page.name])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dn, "fit", shortened(dn.fit, LONGEST))
    for name in ("select_rank", "backtest"):
        monkeypatch.setattr(dn, name, shortened(getattr(dn, name), LONGEST | {"chains": 1}))
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    text = read(page)
    try:
        for block in FENCED.finditer(text):
            if block[1] == "python":
                padding = "\n" * text.count("\n", 0, block.start(2))  # for true line numbers
                exec(compile(padding + block[2], str(page), "exec"), vars(module))
    finally:
        plt.close("all")


@each_page
def test_blocks_that_are_not_run_are_still_python(page):
    for language, code in FENCED.findall(read(page)):
        if language == "py":
            compile(code, str(page), "exec")


@each_page
def test_links_and_images_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
    for link in re.findall(r"\]\(([^)\s]+)\)", prose) + re.findall(r'src="([^"]+)"', prose):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


@each_page
def test_files_named_exist(page):
    """A source file may be named by the end of its path."""
    folders = ("dame_nx", "tests", "examples", "benchmarks")
    paths = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"\b[\w/]+\.py\b", read(page)):
        assert any(path.endswith(f"/{name}") for path in paths), name


def public_members():
    for prefix, module in {"dn.": dn, "dn.plot.": dn.plot, "dn.datasets.": dn.datasets}.items():
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)
    for name, member in vars(dn.Result).items():
        if not name.startswith("_"):
            yield f"result.{name}", member


PUBLIC = dict(public_members())


def test_reference_indexes_exactly_the_public_names():
    indexed = re.findall(r"`((?:dn|result)\.[\w.]+)`", read(ROOT / "docs" / "reference.md"))
    assert set(indexed) == {*PUBLIC, "dn.__version__"} - {"dn.datasets"}


def test_reference_lists_every_variable_of_the_draws():
    section = read(ROOT / "docs" / "reference.md").split("## Draws")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == {*DIMENSIONS, "eigenvalue"}


def described(member):
    """The names that head an entry of the docstring's Parameters, or that its text quotes."""
    text = inspect.getdoc(member)
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", text, re.MULTILINE | re.DOTALL
    )
    if not section:
        return set(re.findall(r"`(\w+)`", text))
    return set(re.findall(r"\w+", " ".join(re.findall(r"^[\w*][^:\n]*", section[1], re.MULTILINE))))


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_describes_every_argument(name):
    member = PUBLIC[name]
    assert inspect.getdoc(member)
    if inspect.isfunction(member) or dataclasses.is_dataclass(member):
        arguments = set(inspect.signature(member).parameters) - {"self"}
        # The class's docstring describes the `level` that all its tables take.
        assert arguments - {"level" if name.startswith("result.") else ""} <= described(member)


def test_every_page_is_in_the_readme_and_the_site():
    for page in PAGES[2:]:
        assert f"](docs/{page.name})" in read(ROOT / "README.md"), page.name
        assert f"docs/{page.name}" in read(ROOT / "mkdocs.yml"), page.name


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {dn.__version__}\n" in read(ROOT / "CITATION.cff")
    assert re.search("^## (.*)", read(ROOT / "CHANGELOG.md"), re.MULTILINE)[1] == dn.__version__


def test_every_picture_is_shown_and_can_be_drawn_again():
    shown = {name for page in PAGES for name in re.findall(r"images/(\w+)\.", read(page))}
    assert shown == {path.stem for path in (ROOT / "docs" / "images").iterdir()}
    drawn = runpy.run_path(str(ROOT / "examples" / "gallery.py"))["PICTURES"]
    assert shown == {*drawn, "animate", "calibration"}  # the last by its benchmark

"""The docs run, their links lead somewhere, and the reference is complete.

A block fenced as `python` is run. One that needs a download or a cluster is fenced as `py`.
"""

import dataclasses
import inspect
import re
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dame_nx as dn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LONGEST = {"draws": 50, "warmup": 30, "thin": 1}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def shortened(function):
    def short(*args, **options):
        lengths = {name: min(options.get(name) or most, most) for name, most in LONGEST.items()}
        return function(*args, **options | lengths)

    return short


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore:The chains have not converged", "ignore:.*Pareto k")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python\n" in read(page)], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dn, "fit", shortened(dn.fit))
    monkeypatch.setattr(dn, "select_rank", shortened(dn.select_rank))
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
def test_scripts_named_exist(page):
    for script in re.findall(r"\b(?:examples|benchmarks)/\w+\.py", read(page)):
        assert (ROOT / script).is_file(), script


def public_members():
    for prefix, module in {"dn.": dn, "dn.plot.": dn.plot, "dn.datasets.": dn.datasets}.items():
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)
    for name, member in vars(dn.Result).items():
        if not name.startswith("_"):
            yield f"result.{name}", member


def test_reference_names_everything_public_with_its_arguments():
    text = read(ROOT / "docs" / "reference.md")
    for name, member in public_members():
        assert re.search(rf"{re.escape(name)}\b", text), name
        if inspect.isfunction(member) or dataclasses.is_dataclass(member):
            calls = re.findall(rf"{re.escape(name)}\((.*?)\)(?:`|\n```)", text, re.DOTALL)
            listed = [re.findall(r"(?:^|,)\s*\**(\w+)", re.sub(r"\(.*?\)", "", c)) for c in calls]
            # What every picture shares is described once.
            shared = {"ax", "fig"} if name.startswith("dn.plot.") else {"self"}
            assert [p for p in inspect.signature(member).parameters if p not in shared] in listed


def test_reference_describes_every_argument_of_fit():
    text = read(ROOT / "docs" / "reference.md")
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE))
    for argument in inspect.signature(dn.fit).parameters:
        assert f"`{argument}`" in first_cells, argument

"""Imports go one way, and the slow ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import dame_nx as dn

PACKAGE = Path(dn.__file__).parent
# Each part may import from those before it.
ORDER = ["model", "readers", "adapter", "engines", "posterior", "datasets", "checks"]
ORDER += ["questions", "export", "result", "fitting", "plot", "report"]
MAY_IMPORT = {part: ORDER[:k] for k, part in enumerate(ORDER)}
MAY_IMPORT["result"].append("report")  # within the method `report`, which needs the pictures


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_import_points_back_and_only_the_pictures_have_matplotlib():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported(path):
            top, _, rest = name.partition(".")
            assert top != "matplotlib" or part in ("plot", "report"), path
            assert top != "dame_nx" or rest.split(".")[0] in {part, *MAY_IMPORT[part]}, (path, name)


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import sys, dame_nx; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "dame_nx.fitting" in modules
    assert not {"matplotlib", "arviz_stats", "h5netcdf", "pooch", "rdata"} & set(modules)

"""The report's sections in their order, written as one file."""

import os
from pathlib import Path
from typing import Any

import jinja2

from dame_nx.export.storage.files import replacing
from dame_nx.model.errors import InputError
from dame_nx.posterior.estimates import check_level
from dame_nx.report import account, findings
from dame_nx.report.goodness import goodness_of_fit
from dame_nx.report.methods import methods
from dame_nx.result import Result


def write_report(result: Result, path: Any, title: str | None, level: float) -> None:
    """Make the page, and replace any file at `path` once it is whole."""
    level = check_level(level)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, such as 'report.html', not {path!r}.")
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"Cannot write {str(path)!r}: give a file's name, in a folder that exists."
        )
    summary = result.summary(level)
    sections = [
        account.data(result, summary),
        account.model(result, summary),
        account.convergence(result, summary),
        findings.coefficients(result, summary, level),
        findings.latent_map(result, summary),
        findings.structure(result, level),
        findings.nodes(result, level),
        goodness_of_fit(result, level),
        methods(result, level),
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dame_nx", "report"), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html").render(
        title=summary.title if title is None else title,
        lead="Each pair's outcome is explained by its covariates, and by what is particular to "
        f"its two nodes. Numbers in brackets and shaded bands are {100 * level:g}% intervals.",
        sections=[section for section in sections if section],
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))

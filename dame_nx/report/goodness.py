"""The section on whether graphs simulated from the fit look like the real ones."""

from typing import Any

import pandas as pd

from dame_nx.checks.gof import default_statistics
from dame_nx.plot.checks import draw_gof, statistic_title
from dame_nx.report.content import Pictures, Rows, Section, new_axes, picture
from dame_nx.result import Result

# Statistics of whole graphs, with what each measures. Those that suit the fit are used.
_MEANINGS = {
    "density": "the share of the pairs that have an edge",
    "degree_sd": "how unequal the nodes' totals are",
    "out_degree_sd": "how unequal the senders are",
    "in_degree_sd": "how unequal the receivers are",
    "reciprocity": "how far a tie is returned",
    "clustering": "how often two partners of a node are partners too",
    "centered_triads": "how far nodes form close groups",
    "centered_four_cycles": "how far nodes share their partners",
}
_MISS, _CLEAR_MISS = 0.05, 0.01  # p-values
_DRAWS, _FEW_DRAWS, _MANY_NODES = 200, 40, 500  # fewer graphs are simulated if they are large


def goodness_of_fit(result: Result, level: float) -> Section:
    """A statistic is badly reproduced if it is missed at most times, and clearly at least once."""
    panel = result._samples.panel
    names = [name for name in _MEANINGS if name in default_statistics(result._samples)]
    draws = _DRAWS if len(panel.nodes) <= _MANY_NODES else _FEW_DRAWS
    table = result.gof(names, draws, seed=0, level=level).dropna(subset="p_value")
    parts = {str(name): part for name, part in table.groupby("statistic", sort=False)}
    poor = [
        _MEANINGS[name]
        for name, part in parts.items()
        if (part["p_value"] < _MISS).mean() > 0.5 and part["p_value"].min() < _CLEAR_MISS
    ]
    verdict = f"The model is a poor fit for {', and for '.join(poor)}." * bool(poor)
    opening = "If the model is right, graphs simulated from it look like the real ones. "
    shown = _over_time(result, parts, level) if len(panel.observed_times) > 1 else _at_once(parts)
    return Section(
        "Goodness of fit",
        [opening + (verdict or "No statistic here is clearly and regularly missed."), *shown],
        alert=verdict and f"{verdict} Conclusions that rest on that are in doubt.",
    )


def _over_time(result: Result, parts: dict[str, pd.DataFrame], level: float) -> list[Any]:
    rows, panels = [], []
    for name, part in parts.items():
        rows.append([_words(name), f"{(part['p_value'] < _MISS).sum()} of {len(part)}"])
        ax = new_axes(3.4, 2.4)
        draw_gof(result, part, level=level, ax=ax).get_legend().remove()
        panels.append(picture(ax, f"{statistic_title(name)}, observed and simulated"))
    legend = (
        "Blue is the range of the simulated graphs. The real ones are the dots, or crosses where "
        "they fall outside it."
    )
    caption = "A miss has a p-value below 0.05, as one time in 20 would by chance."
    return [Pictures(panels, legend), Rows(["Statistic", "Times missed"], rows, caption)]


def _at_once(parts: dict[str, pd.DataFrame]) -> list[Any]:
    rows = [
        [_words(name), f"{row.observed:.3g}", f"[{row.lower:.3g}, {row.upper:.3g}]"]
        for name, part in parts.items()
        for row in part.itertuples()
    ]
    caption = "The real graph's statistics should lie in the range of the simulated graphs'."
    return [Rows(["Statistic", "Real", "Simulated"], rows, caption)]


def _words(name: str) -> str:
    return f"{statistic_title(name)}: {_MEANINGS[name]}"

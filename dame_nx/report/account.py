"""The sections on what was fitted and how: the data, the model and the chains."""

import numpy as np

from dame_nx.export.summary import Summary
from dame_nx.model.data.times import plain_label
from dame_nx.model.families.choice import suited_family
from dame_nx.report.content import Rows, Section
from dame_nx.result import Result

_MOST_TIMES = 200  # in the table of times
_OPEN_TIMES = 8  # more are folded away


def data(result: Result, summary: Summary) -> Section:
    """The data as they were read, with each time's size."""
    panel, rows = result._samples.panel, []
    for t, time in enumerate(panel.times[:_MOST_TIMES]):
        values, unlisted = panel.listed(t)[1], panel.unlisted_count(t)
        rest = panel.unlisted(t) if unlisted else 0.0
        edges = np.count_nonzero(np.abs(values) > 0) + unlisted * (rest != 0)
        counts = int(panel.available[t].sum()), panel.observed_count(t), edges
        mean = f"{(np.nansum(values) + unlisted * rest) / counts[1]:.3g}" if counts[1] else ""
        rows.append([str(plain_label(time)), *(f"{count:,}" for count in counts), mean])
    caption = "What was fitted at each time" if len(rows) > 1 else "What was fitted"
    if len(panel.times) > _MOST_TIMES:
        caption = f"What was fitted at the first {_MOST_TIMES} times"
    header = ["Time", "Nodes", "Observed pairs", "Not zero", "Mean outcome"]
    table = Rows(header, rows, caption, folded=len(rows) > _OPEN_TIMES)
    return Section("Data", [summary.before["Data"], summary.before.get("Notes", ""), table])


def model(result: Result, summary: Summary) -> Section:
    """The model, with the reasons for its family and its rank."""
    panel, rank = result._samples.panel, result._samples.model.rank
    suited = suited_family(panel, exposure=panel.exposure is not None)
    why = ""  # the summary gives the reason for the family that suits the data
    if suited.family != result.family:
        why = f"The {result.family} family was asked for. The default would be "
        why += f"{suited.family}, since {suited.reason}."
    return Section(
        "Model",
        [
            *(text for heading, text in summary.before.items() if heading not in ("Data", "Notes")),
            why,
            f"The rank, {rank}, is the number of dimensions that the map was given. It was set "
            "before the fit, and not estimated." * bool(rank),
        ],
    )


def convergence(result: Result, summary: Summary) -> Section:
    """Whether the chains agree."""
    failed = bool(result._convergence.problem)
    return Section(
        "Convergence",
        [
            "The estimates are averages over random draws, made in separate runs called chains. "
            "R-hat near 1 says that the chains agree, and the effective sample size (ESS) is how "
            "many independent draws they are worth. "
            + ("These chains fail the checks." if failed else "These chains pass the checks."),
            summary.after["Convergence"].removesuffix(result._convergence.scope),
        ],
        alert="The chains have not converged, so the numbers in this report may be wrong." * failed,
    )

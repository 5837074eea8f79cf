"""Forecasts one time ahead, by `dn.backtest`, beside each pair's last and smoothed outcomes."""

import math
from collections.abc import Iterator

import panels
from measuring import main, table

import dame_nx as dn

RULES = {"smoothed": "Smoothed past", "last": "Last outcome"}
PAST = [dn.history(), dn.shared_neighbors()]
TERMS = [*PAST, dn.interaction(*PAST)]  # shared neighbors count most for pairs that have not met
# Beside terms of the past, nodes' paths that may change chase each time's bursts of edges.
LASTING = {"eigenvalues": "smooth", "kappa": dict.fromkeys(["additive", "u1", "u2"], math.inf)}


def votes() -> None:
    """Each of the UN votes' last 15 years."""

    def rows() -> Iterator[list[str]]:
        graphs, terms = panels.un()
        for name, nugget in {"Default": False, "`nugget=True`": True}.items():
            scores = dn.backtest(graphs, **terms, nugget=nugget, last=15, warmup=100, seed=0)
            errors = (scores["rmse"] ** 2).groupby(scores["method"]).mean() ** 0.5
            yield [name, f"{errors['model']:.2f}", f"{scores['coverage'].mean():.1%}"]
        yield from ([name, f"{errors[method]:.2f}", ""] for method, name in RULES.items())

    table(["Method", "RMSE", "95% coverage"], rows())


def links() -> None:
    """The last three of the Enron and co-author snapshots; scores × 100."""

    def rows() -> Iterator[list[str]]:
        for data, graphs in {"Enron": panels.enron(), "Co-authors": panels.coauthors()}.items():
            scores = dn.backtest(graphs, TERMS, **LASTING, last=3, warmup=200, seed=0)
            means = 100 * scores.groupby("method")[["auc", "new_auc", "average_precision"]].mean()
            for method, name in ({"model": "Model"} | RULES).items():
                yield [data, name, *(f"{score:.1f}" for score in means.loc[method])]

    table(["Data", "Method", "AUC", "AUC on new pairs", "Average precision"], rows())


if __name__ == "__main__":
    main(votes, links)

"""Where the time of a sweep goes. Name cases of `defaults.py`, or none for all."""

import collections
import sys
import time

import numpy as np
from defaults import CASES
from measuring import table

from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.choice import choose_engine
from dame_nx.engines.runtime.cores import one_blas_thread
from dame_nx.model.choices import make_model


def profile(graphs: object, family: str = "gaussian", **data: object) -> list[str]:
    """The engine, a sweep's milliseconds, and the shares of its dearest steps."""
    panel = build_panel(snapshots(graphs), family=family, **data)
    engine = choose_engine(panel, make_model(panel, family=family), "auto")
    engine.prepare()
    with one_blas_thread(), engine.resume(*engine.start([np.random.SeedSequence(0)]), 48) as run:
        for _ in range(49):  # the last ends the tuning
            run.sweep()
        state, spent, sweeps = run.chain.state, collections.Counter(), 0
        while sweeps % 48 or spent.total() < 2:
            for step, period in run.steps:
                if state.sweeps % period == 0:
                    start = time.process_time()
                    step(run.chain)
                    spent[step.__name__] += time.process_time() - start
            state.sweeps, sweeps = state.sweeps + 1, sweeps + 1
    shares = [f"`{name}` {part / spent.total():.0%}" for name, part in spent.most_common(5)]
    return [engine.name, f"{1e3 * spent.total() / sweeps:.3g}", ", ".join(shares)]


if __name__ == "__main__":
    studies = ((name, CASES[name]()) for name in sys.argv[1:] or CASES)
    rows = ([name, *profile(graphs, **options)] for name, (graphs, options) in studies)
    table(["Data", "Engine", "ms a sweep", "Dearest steps"], rows)

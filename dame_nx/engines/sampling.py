"""Sample a model's posterior: from the start, from a checkpoint, or on from earlier draws."""

import math
import numbers
from typing import Any

from dame_nx.engines.choice import choose_engine, named_engine
from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.checkpoint import Checkpoint, Request
from dame_nx.engines.runtime.engine import Guess
from dame_nx.engines.runtime.executors import check_executor
from dame_nx.engines.runtime.runner import MixingOf, Runner
from dame_nx.engines.runtime.schedule import first_schedule, fixed_schedule
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_count
from dame_nx.model.priors import Priors
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed, seed_sequence
from dame_nx.model.spec import Model


def sample(
    panel: Panel,
    model: Model,
    *,
    method: str = "auto",
    seed: Seed = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Checkpoint | None = None,
    max_seconds: float | None = None,
    priors: Priors | None = None,
    mixing: MixingOf | None = None,
    guess: Guess | None = None,
    **lengths: int | None,
) -> Samples:
    """Sample the posterior. The arguments are `fit`'s; `lengths` are draws, chains, warmup, thin.

    A checkpoint knows its call by the `priors` as stated. Given a measure of `mixing`, a run of
    default length goes on until it is good.
    """
    stated = {k: check_count(k, v, int(k != "warmup")) for k, v in lengths.items() if v is not None}
    sequence, seconds = seed_sequence(seed), _checked_seconds(max_seconds)
    check_executor(executor)
    engine, saved = choose_engine(panel, model, method), None
    if checkpoint is not None:
        seeded = None if seed is None else sequence.generate_state(4)
        request = Request(panel, model, priors or Priors(), method, stated, seeded)
        if saved := checkpoint.open(request):
            engine = named_engine(panel, saved.model, saved.engine, saved.method)
    runner = Runner(engine, progress, executor, checkpoint, seconds, mixing)
    if checkpoint and saved:
        return runner.run(saved.schedule, lambda: checkpoint.read_chains(saved.schedule))
    first = first_schedule(engine.plan(), stated, mixing is not None)
    return runner.run(
        first, lambda: Chains(first, engine.start(sequence.spawn(first.chains), guess))
    )


def extend(
    samples: Samples, draws: int, *, progress: bool | None = None, executor: Any = None
) -> Samples:
    """Take `draws` more from each chain, with the same engine; the result has the old ones too."""
    count, kept = samples.draws["beta"].shape[:2]
    total = kept + check_count("draws", draws, 1)
    schedule = fixed_schedule(count, samples.warmup, samples.thin, total)
    check_executor(executor)

    def begin() -> Chains:
        chains = Chains(schedule, samples.states)
        for c, state in enumerate(samples.states):
            chains.add(c, state, {name: values[c] for name, values in samples.draws.items()})
        return chains

    engine = named_engine(samples.panel, samples.model, samples.engine, samples.method)
    return Runner(engine, progress, executor).run(schedule, begin)


def _checked_seconds(given: Any) -> float:
    if given is None:
        return math.inf
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not float(given) > 0:
        raise InputError(f"max_seconds must be a number above 0, or None, not {given!r}.")
    return float(given)

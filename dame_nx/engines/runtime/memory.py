"""Refuse a run that will not fit in memory, before the engine allocates anything."""

from dame_nx.engines.runtime.cores import usable_cores
from dame_nx.engines.runtime.engine import Engine, Plan
from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.model.kernels import KERNELS
from dame_nx.model.memory import available_bytes, in_words, require_memory

_INTERPRETER_BYTES = 4e8  # of a worker process with the package and its kernels loaded


def affordable_processes(plan: Plan) -> int:
    """How many worker processes, each with a copy of the data, fit in half of the free memory."""
    each = _INTERPRETER_BYTES + 2 * plan.shared_bytes + plan.working_bytes + 2 * plan.state_bytes
    return int(available_bytes() / 2 // each)


def admit_run(engine: Engine, plan: Plan, schedule: Schedule) -> None:
    """Raise `InputError` unless the engine's arrays, the states and the draws fit together."""
    panel, model, (times, rows, columns) = engine.panel, engine.model, engine.panel.shape
    running = min(schedule.chains, usable_cores())
    # A chain's state is held while its next one is on the way.
    states = (schedule.chains + running) * plan.state_bytes
    sampler = plan.shared_bytes + running * plan.working_bytes + states
    sides = 2 if panel.structure == "directed" else 1
    paths = sides * (bool(model.additive) + model.rank) * len(panel.nodes)
    per_draw = times * (4 * paths + 8 * (len(panel.covariate_names) + 2 * model.rank))
    draws = per_draw * schedule.most_draws * schedule.chains
    if draws > sampler:
        cure = "Keep fewer draws (lower draws= or chains=, and raise thin= to sample as long)."
    else:
        cure = "Use fewer nodes, times or edge covariates."
        if KERNELS[model.kernel].memory is None:
            cure += " This kernel takes the times squared, which the default kernel avoids."
        if engine.name == "gibbs" and any(map(panel.unlisted_count, range(times))):
            if not model.outcome.latent:
                cure += " If absent edges are unobserved, nonedge=float('nan') leaves them out."
            elif not model.outcome.takes_trials and panel.max_choices is None:
                cure += ' For sparse graphs, try method="sampled".'
    require_memory(
        sampler + draws,
        f"A fit of {rows:,} × {columns:,} nodes at {times:,} times",
        f"The sampler takes {in_words(sampler)} and the draws {in_words(draws)}. {cure}",
    )

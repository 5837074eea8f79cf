"""How long chains run: as stated, or until they have mixed.

A default run has two aims. It tries for the *full* one within a budget of sweeps that the engine
sets. If that is out of reach, it goes on until its answers are *usable*, whatever the budget.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from dame_nx.engines.runtime.engine import Plan


class Mixing(NamedTuple):
    """The highest R-hat and the lowest bulk ESS of some quantities; or an aim for them."""

    r_hat: float
    ess: float

    def shortfall(self, aim: "Mixing") -> float:
        """How many times as many sweeps the aim calls for.

        R-hat less 1 and the inverse of ESS both fall as the inverse of the sweeps.
        """
        return max((self.r_hat - 1) / (aim.r_hat - 1), aim.ess / self.ess)


# The aim of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), doi:10.1214/20-BA1221.
FULL = Mixing(1.01, 400)
# Among hundreds of well-mixed quantities the worst often misses that by chance, but seldom this.
USABLE = Mixing(1.05, 100)
# Given which of the two aims is at stake, the mixing of ever larger sets of quantities. It is not
# asked for more after the first that misses the aim.
Measure = Callable[[Mixing], Iterable[tuple[float, float]]]

# A thinned run keeps this many. With fewer, the worst of thousands of R-hats would miss the aim by
# chance alone.
_FEWEST_DRAWS = 600
# Chains that would need more sweeps than this to agree are stuck apart, and the run gives up.
_STUCK = 30_000


class Schedule(NamedTuple):
    """Each chain discards `warmup` sweeps, then keeps one in `thin` until it has `draws`."""

    chains: int
    warmup: int
    thin: int
    draws: int
    least_draws: int  # these three bound the schedules that may follow
    most_draws: int
    most_sweeps: int = 0  # after the warm-up, that the full aim may take; 0 if the length is fixed
    warmup_grows: bool = False

    @property
    def may_grow(self) -> bool:
        return self.most_sweeps > 0

    @property
    def sweeps(self) -> int:
        """Of each chain, after the warm-up."""
        return self.draws * self.thin


class Verdict(NamedTuple):
    """On a finished schedule."""

    worst: Mixing
    longer: Schedule | None = None  # what follows, unless the run is over
    needed: int = 0  # about how many sweeps each chain will have made in the end, with its warm-up


def usable_draws(quantities: int) -> int:
    """The draws, of all chains together, that can show so many quantities to be usable.

    Of 200 independent draws, about one quantity in 100 misses that aim by chance. Each further 100
    draws make it over ten times as rare.
    """
    return 200 + 100 * max(math.ceil(math.log10(quantities / 50)), 0)


def fixed_schedule(chains: int, warmup: int, thin: int, draws: int) -> Schedule:
    """A schedule that no other follows."""
    return Schedule(chains, warmup, thin, draws, draws, draws)


def first_schedule(plan: Plan, stated: Mapping[str, int], measured: bool) -> Schedule:
    """The stated lengths, and the engine's for the rest. If mixing is `measured`, it may grow."""
    planned_draws = plan.chains * plan.draws
    plan = plan._replace(**stated)  # type: ignore[arg-type]
    schedule = fixed_schedule(plan.chains, plan.warmup, plan.thin, plan.draws)
    if not measured or plan.sweeps is None or "draws" in stated or "thin" in stated:
        return schedule
    least, most = plan.sweeps
    # Fewer chains keep more draws each, or no length of run would show a usable ESS.
    most_draws = max(plan.draws, min(planned_draws // plan.chains, _FEWEST_DRAWS))
    schedule = schedule._replace(
        least_draws=min(least, _FEWEST_DRAWS, most_draws),
        most_draws=most_draws,
        most_sweeps=most,
        warmup_grows="warmup" not in stated,
    )
    return _spanning(schedule, least)


def judge(schedule: Schedule, measure: Measure) -> Verdict:
    """Whether a run is over, and if not, how it goes on."""
    sweeps, most = schedule.sweeps, schedule.most_sweeps
    if sweeps < most:
        # Where the engine keeps too few draws to show the full aim, it is what those can show.
        aim = Mixing(
            max(FULL.r_hat, 1 + 10 / schedule.most_draws),
            min(FULL.ess, schedule.chains * schedule.most_draws / 3),
        )
        worst = _first_short(measure(FULL), aim)
        if not worst.shortfall(FULL) > 1:
            return Verdict(worst)
        # A short run says too little of what a long one could reach.
        needed = _needed(sweeps, worst, aim)
        if needed > sweeps and (5 * sweeps < most or needed < most):
            return _go_on(schedule, worst, min(needed, most))
    worst = _first_short(measure(USABLE), USABLE)
    if not 1 < worst.shortfall(USABLE) < max(_STUCK, most) / sweeps:
        return Verdict(worst)
    return _go_on(schedule, worst, _needed(sweeps, worst, USABLE))


def _first_short(found: Iterable[tuple[float, float]], aim: Mixing) -> Mixing:
    """The first that misses the aim, or else the last."""
    for r_hat, ess in found:
        if (worst := Mixing(float(r_hat), float(ess))).shortfall(aim) > 1:
            break
    return worst


def _needed(sweeps: int, worst: Mixing, aim: Mixing) -> float:
    """A short run's R-hat often overstates the shortfall, so this is a little less."""
    return sweeps * worst.shortfall(aim) ** 0.75


def _go_on(schedule: Schedule, worst: Mixing, needed: float) -> Verdict:
    """To between 1.2 and 3 times the length.

    Where chains are far apart for so many sweeps, one may have been slow to leave its start. The
    first half of the sweeps then becomes warm-up.
    """
    sweeps = schedule.sweeps
    far = (worst.r_hat - 1) * min(sweeps / 1000, 1) > USABLE.r_hat - 1
    longer = _spanning(schedule, math.ceil(min(max(needed, 1.2 * sweeps), 3 * sweeps)))
    if schedule.warmup_grows:  # chains that mix slowly also leave their start slowly
        longer = longer._replace(warmup=max(longer.warmup + far * sweeps // 2, longer.sweeps // 10))
    return Verdict(worst, longer, longer.warmup + max(longer.sweeps, round(needed)))


def _spanning(schedule: Schedule, sweeps: int) -> Schedule:
    """The least thinning, and then the fewest draws, that cover so many sweeps."""
    thin = max(math.ceil(sweeps / schedule.most_draws), 1)
    return schedule._replace(thin=thin, draws=max(math.ceil(sweeps / thin), schedule.least_draws))

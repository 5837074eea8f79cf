"""How long chains run: as stated, or until they have mixed."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dame_nx.engines.runtime.engine import Plan

# The aims of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), doi:10.1214/20-BA1221.
MOST_R_HAT, LEAST_ESS = 1.01, 400
# A thinned run keeps this many. With fewer, the worst of thousands of R-hats would miss the aim by
# chance alone.
_FEWEST_DRAWS = 600


class Schedule(NamedTuple):
    """Each chain discards `warmup` sweeps, then keeps one in `thin` until it has `draws`."""

    chains: int
    warmup: int
    thin: int
    draws: int
    least_draws: int  # these three bound the schedules that may follow
    most_draws: int
    most_sweeps: int = 0  # after the warm-up
    warmup_grows: bool = False

    @property
    def may_grow(self) -> bool:
        return self.draws * self.thin < self.most_sweeps


def fixed_schedule(chains: int, warmup: int, thin: int, draws: int) -> Schedule:
    """A schedule that no other follows."""
    return Schedule(chains, warmup, thin, draws, draws, draws)


def first_schedule(plan: Plan, stated: Mapping[str, int], measured: bool) -> Schedule:
    """The stated lengths, and the engine's for the rest. If mixing is `measured`, it may grow."""
    plan = plan._replace(**stated)  # type: ignore[arg-type]
    schedule = fixed_schedule(plan.chains, plan.warmup, plan.thin, plan.draws)
    if not measured or plan.sweeps is None or "draws" in stated or "thin" in stated:
        return schedule
    least, most = plan.sweeps
    fewest = min(least, _FEWEST_DRAWS, plan.draws)
    schedule = schedule._replace(
        least_draws=fewest, most_sweeps=most, warmup_grows="warmup" not in stated
    )
    return _spanning(schedule, least)


def shortfall(schedule: Schedule, r_hat: float, ess: float) -> float:
    """How many times as many sweeps this worst R-hat and bulk ESS call for.

    R-hat less 1 and the inverse of ESS both fall as the inverse of the sweeps. Where the engine
    keeps too few draws to show the usual aims, they are eased to what those draws can show.
    """
    least_ess = min(LEAST_ESS, schedule.chains * schedule.most_draws / 3)
    return max((r_hat - 1) / _allowed_excess(schedule), least_ess / ess)


def _allowed_excess(schedule: Schedule) -> float:
    """By how much R-hat may exceed 1."""
    return (MOST_R_HAT - 1) * max(1, 1000 / schedule.most_draws)


def next_schedule(schedule: Schedule, r_hat: float, ess: float) -> Schedule | None:
    """What follows a finished schedule with this worst R-hat and bulk ESS; None to stop."""
    excess, factor = _allowed_excess(schedule), shortfall(schedule, r_hat, ess)
    sweeps, most = schedule.draws * schedule.thin, schedule.most_sweeps
    # Chains in different modes would not meet within the cap.
    hopeless = 5 * sweeps >= most and (r_hat - 1) / excess * sweeps > 5 * most
    if not 1 < factor < math.inf or hopeless:
        return None
    # Where chains are far apart, one may have been slow to leave its start. The first half of the
    # sweeps then becomes warm-up, and the next schedule stays that much further below the cap.
    far = (r_hat - 1) * min(sweeps / 1000, 1) > 5 * excess
    discarded = sweeps // 2 if schedule.warmup_grows and far else 0
    # A short run's R-hat often overstates the shortfall, so the run grows by a little less than it
    # calls for: to between 1.2 and 3 times its length.
    aim = math.ceil(sweeps * min(max(factor**0.75, 1.2), 3))
    longer = _spanning(schedule, min(aim, max(most - discarded, math.ceil(1.2 * sweeps)), most))
    if schedule.warmup_grows:  # chains that mix slowly also leave their start slowly
        longer = longer._replace(
            warmup=max(longer.warmup + discarded, longer.draws * longer.thin // 10)
        )
    return longer


def _spanning(schedule: Schedule, sweeps: int) -> Schedule:
    """The least thinning, and then the fewest draws, that cover so many sweeps."""
    thin = max(math.ceil(sweeps / schedule.most_draws), 1)
    return schedule._replace(thin=thin, draws=max(math.ceil(sweeps / thin), schedule.least_draws))

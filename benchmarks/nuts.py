"""The same model, with the paper's priors, under NumPyro's NUTS."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS, init_to_value

from dame_nx.engines.prior.state import State
from dame_nx.export.storage.earlier.padded import to_dense
from dame_nx.model.data.panel import Panel

numpyro.enable_x64()


def sample(panel: Panel, start: State, seconds: float, warmup: int = 50) -> np.ndarray:
    """As `plain_gibbs.sample`. Compiling is not counted against the time."""
    y, covariates, _ = to_dense(panel)
    mask, gaps = np.tril(~np.isnan(y)), np.diff(panel.clock)[:, None]
    y = np.where(mask, y, 0)
    x = np.array([mask * 1.0, *(np.where(mask, c.values, 0) for c in covariates)])
    count, rank = len(x), len(start.d)

    def paths(name: str, shape: tuple[int, ...], tau: jax.Array, kappa: jax.Array) -> jax.Array:
        """(processes, times, paths) under the exponential kernel, by its Markov form."""
        values = numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))
        tau, decay = tau[:, None, None], jnp.exp(-gaps / kappa[:, None, None])
        steps = dist.Normal(decay * values[:, :-1], jnp.sqrt(tau * (1 - decay**2)))
        first = dist.Normal(0, jnp.sqrt(tau)).log_prob(values[:, :1]).sum()
        numpyro.factor(f"{name} prior", first + steps.log_prob(values[:, 1:]).sum())
        return values

    def model() -> None:
        tau = numpyro.sample("tau", dist.InverseGamma(2, 1).expand([count + 1 + rank]))
        kappa = numpyro.sample("kappa", dist.HalfCauchy(5).expand([count + 1 + rank]))
        sigma2 = numpyro.sample("sigma2", dist.InverseGamma(2, 1))
        d = numpyro.sample("d", dist.Normal().expand(start.d.shape))
        beta = paths("beta", (*start.beta.shape, 1), tau[:count], kappa[:count])[..., 0]
        nodes = paths("nodes", start.paths.shape[1:], tau[count:], kappa[count:])
        a, u = nodes[0], nodes[1:]
        mean = jnp.einsum("pt,ptij->tij", beta, x) + jnp.einsum("rti,rt,rtj->tij", u, d, u)
        squares = jnp.sum(mask * (y - mean - a[:, :, None] - a[:, None]) ** 2)
        numpyro.factor("y", -(squares / sigma2 + mask.sum() * jnp.log(sigma2)) / 2)

    values = {"beta": start.beta[..., None], "nodes": start.paths[0], "d": start.d}
    values |= {"tau": start.tau[:-rank], "kappa": start.kappa[:-rank], "sigma2": start.sigma2}
    kernel = NUTS(model, init_strategy=init_to_value(values=values), max_tree_depth=8)
    state = kernel.init(jax.random.PRNGKey(start.rng.integers(2**31)), warmup, model_args=())
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
    draws, deadline = [], time.process_time() + seconds
    while time.process_time() < deadline:
        state = step(state)
        z = jax.device_get(state.z)
        variances = np.exp(np.hstack([z["sigma2"], z["tau"], z["kappa"]]))
        draws.append(np.concatenate([z["beta"].ravel(), z["nodes"][0].ravel(), variances]))
    return np.array(draws)

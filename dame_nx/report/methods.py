"""A paragraph of methods that a paper could use, and the works that it cites."""

from dame_nx.model.errors import counted
from dame_nx.posterior.persistence import allows_for_persistence
from dame_nx.report.content import Section
from dame_nx.result import Result

_REFERENCES = [
    (
        "Kim, Niu, Hunter and Cao (2018). A dynamic additive and multiplicative effects network "
        "model with application to the United Nations voting behaviors.",
        "https://arxiv.org/abs/1803.06711",
    ),
    (
        "Hoff (2021). Additive and multiplicative effects network models.",
        "https://arxiv.org/abs/1807.08038",
    ),
    (
        "Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC.",
        "https://arxiv.org/abs/1903.08008",
    ),
]


def methods(result: Result, level: float) -> Section:
    """What was done, in this fit's own numbers."""
    samples = result._samples
    panel, model = samples.panel, samples.model
    chains, draws = result._sampled.draws["beta"].shape[:2]
    terms = ["an intercept"]
    terms += [counted(len(panel.covariates), "covariate")] * bool(panel.covariates)
    directed = panel.structure == "directed"
    terms += ["sender and receiver effects" if directed else "node effects"] * bool(model.additive)
    terms += [f"a multiplicative term of rank {model.rank}"] * bool(model.rank)
    listed = " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    dynamic, modes = len(panel.times) > 1, len(result._convergence.modes)
    sampler = "Gibbs sampling" if samples.engine == "gibbs" else "Hamiltonian Monte Carlo"
    if samples.method == "sampled":
        sampler = "Langevin dynamics, with the absent edges' part estimated from a sample of them"
    sentences = [
        f"We fitted the {'dynamic ' * dynamic}additive and multiplicative effects model (Kim et "
        f"al. 2018; Hoff 2021) to {counted(len(panel.times), f'{panel.structure} network')} of "
        f"{counted(len(panel.nodes), 'node')}, with the Python package dame_nx.",
        f"The outcome had the {model.family} family, and the predictor had {listed}.",
        f"Terms that change over time followed Gaussian processes with the "
        f"{model.kernel.replace('_', ' ')} kernel." * dynamic,
        f"The posterior was sampled by {sampler}: {counted(chains, 'chain')} of "
        f"{counted(draws, 'draw')}, after {counted(samples.warmup, 'sweep')} of warm-up"
        + f", keeping one sweep in {samples.thin:,}" * (samples.thin > 1)
        + ".",
        "Convergence was judged by rank-normalised split R-hat and effective sample sizes (Vehtari "
        f"et al. 2021), and the chains {'failed' if result._convergence.problem else 'passed'}.",
        "Positions are the scaled eigenvectors or singular vectors of the multiplicative term, "
        "aligned by Procrustes rotations." * bool(model.rank),
        f"Estimates are posterior means with central {100 * level:g}% intervals.",
        "Those of the coefficients were widened by a sandwich estimator, for errors that stay with "
        "a pair over time." * allows_for_persistence(samples),
        f"The chains found {modes} different structures, and the estimates are of the best "
        "supported." * (modes > 1),
        "Goodness of fit was checked against graphs from the posterior predictive distribution.",
    ]
    return Section("Methods", [" ".join(filter(None, sentences))], references=_REFERENCES)

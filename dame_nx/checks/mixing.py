"""Rank-normalised split R-hat and effective sample sizes, for many quantities at once.

These are the estimators of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
https://arxiv.org/abs/1903.08008, and give ArviZ's numbers, several times faster. One chain is
compared with itself, half against half.
"""

import numpy as np

LEAST_DRAWS = 4  # in a chain; with fewer, every measure is nan
MEASURES = ("r_hat", "ess_bulk", "ess_tail")
_STEADY_ESS = 20  # within one chain
_ERRORS = 7  # Monte Carlo errors between chains that have settled apart
_BATCHES = 25  # in a chain
_BLOCK = 2**16  # values worked on at once: few enough to stay in the cache


def measure(draws: np.ndarray, tails: bool = True) -> np.ndarray:
    """The (quantities, 3) `MEASURES` of (chain, draw, quantities), none of them constant.

    Without `tails` the last is nan.
    """
    chains, length, count = draws.shape
    result = np.full((count, len(MEASURES)), np.nan)
    if length < LEAST_DRAWS or not count:
        return result
    from scipy.special import ndtri

    size = 2 * chains * (length // 2)
    # The normal score of every whole and half rank, since ties share the mean of theirs.
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    step = max(_BLOCK // size, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        for start in range(0, count, step):
            block = draws[:, :, start : start + step].transpose(2, 0, 1).astype(float, order="C")
            split = np.concatenate(
                [block[:, :, : length // 2], block[:, :, -(length // 2) :]], axis=1
            )
            result[start : start + step, :2] = _in_bulk(split, scores)
            if tails:
                result[start : start + step, 2] = _in_tails(split, block)
    return result


def disagreement(draws: np.ndarray) -> np.ndarray:
    """How far the half-chains of (chain, draw, quantities) differ in mean and spread; 0 if fixed.

    It orders quantities much as R-hat does, and needs no sorting.
    """
    half = draws.shape[1] // 2
    if 2 * half < LEAST_DRAWS:
        return np.zeros(draws.shape[2])
    halves = (draws[:, -2 * half :] - draws[:1, :1]).reshape(2 * len(draws), half, draws.shape[2])
    halves /= np.where(unit := np.abs(halves[:, -1]).max(axis=0), unit, 1)  # to square in float32
    means = np.einsum("csq->cq", halves) / half
    halves -= means[:, None]
    variances = np.einsum("csq,csq->cq", halves, halves) / half
    between, within = means.var(axis=0) + np.sqrt(variances).var(axis=0), variances.mean(axis=0)
    return np.divide(between, between + within, out=np.zeros_like(within), where=between > 0)


def slowness(draws: np.ndarray) -> np.ndarray:
    """The share of the variance of (chain, draw, quantities) that lies between short batches.

    It orders quantities roughly as one over the ESS does, and needs no sorting either.
    """
    chains, length, count = draws.shape
    if length < _BATCHES:
        return np.zeros(count)
    batches = draws[:, : length - length % _BATCHES] - draws[:1, :1]
    batches = batches.reshape(chains * _BATCHES, -1, count)
    between = batches.mean(axis=1).var(axis=0)
    return np.divide(between, batches.var(axis=(0, 1)), out=0 * between, where=between > 0)


def settled_apart(draws: np.ndarray) -> np.ndarray:
    """(chain, chain, quantities): whether two chains are each steady, but in different places.

    Their means must differ by an sd of the draws, and by far more than the Monte Carlo error that
    each chain's own ESS implies. Chains that merely wander slowly have too low an ESS for that,
    if not in every quantity then in most.
    """
    ess = np.array([measure(one[None])[:, 1] for one in draws])
    means, variances = draws.mean(axis=1), draws.var(axis=1)
    steady = np.minimum(ess, np.median(ess, axis=1, keepdims=True)) >= _STEADY_ESS
    errors = np.where(steady, variances / ess, np.inf)
    gaps = (means[:, None] - means) ** 2
    return (2 * gaps > variances[:, None] + variances) & (
        gaps > _ERRORS**2 * (errors[:, None] + errors)
    )


def _in_bulk(split: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """R-hat and the bulk ESS, of (quantities, half-chain, draw)."""
    bulk, median = _normal_scores(split, scores)
    folded, _ = _normal_scores(np.abs(split - median[:, None, None]), scores)
    return np.column_stack([np.fmax(_r_hat(bulk), _r_hat(folded)), _effective_size(bulk)])


def _in_tails(split: np.ndarray, draws: np.ndarray) -> np.ndarray:
    ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
    ends = (ordered[:, int(share * (ordered.shape[1] - 1)), None, None] for share in (0.05, 0.95))
    return np.minimum(*(_effective_size(split <= end) for end in ends))


def _normal_scores(draws: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(quantities, chain, draw) with each value replaced by its rank's score; and the medians."""
    rows = draws.reshape(len(draws), -1)
    count, size = rows.shape
    order = (np.argsort(rows, axis=1) + size * np.arange(count)[:, None]).ravel()
    ordered, ranked = rows.take(order), np.tile(scores[::2], count)
    tied = np.zeros(ordered.size + 1, bool)  # with the value before
    tied[1:-1], tied[::size] = ordered[1:] == ordered[:-1], False
    first, last = np.flatnonzero(tied[1:] != tied[:-1]).reshape(-1, 2).T
    shared = scores[2 * (first % size) + last - first]
    ranked[tied[1:] | tied[:-1]] = np.repeat(shared, last - first + 1)
    result = np.empty(ordered.size)
    result[order] = ranked
    median = (ordered[size // 2 - 1 :: size] + ordered[size // 2 :: size]) / 2
    return result.reshape(draws.shape), median


def _r_hat(draws: np.ndarray) -> np.ndarray:
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimate, for (quantities, chain, draw)."""
    from scipy import fft

    count, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    # Single precision is ample for scores and indicators, which have no units.
    spectrum = fft.rfft((draws - means).astype(np.float32), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=float)
    covariance = fft.irfft(power, padded)[:, :length] / length
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / total
    correlation[:, 0] = 1

    lags = 2 * max((length - 1) // 2, 1)
    even = correlation[:, 0:lags:2]
    pairs = even + correlation[:, 1:lags:2]
    ended = pairs <= 0
    ended[:, -1] = True
    end = ended.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < end[:, None])
    last_even, last_pair = even[np.arange(count), end], pairs[np.arange(count), end]
    time = 2 * kept.sum(axis=1) - 1 + np.where(last_pair >= 0, last_even, np.maximum(last_even, 0))
    size = chains * length
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)

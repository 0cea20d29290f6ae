"""NumPyro's SVI and NUTS on the collapsed model function, and PX-CAVI's fit as a model and guide."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpyro.infer import Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal

from ...data.matrix.operator import Matrix
from ...models.guides.spiked import SpikedCovarianceGuide
from ...models.spiked import loadings_given_scores, spiked_covariance
from ..drivers.ascent import Control, Run
from ..drivers.compiled import raw_key
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_nuts, run_svi
from ..drivers.sampling import Samples, Schedule
from ..latent import cavi
from ..latent.cavi import CaviState
from ..latent.target import Prior, Target
from .prepare import prior_arguments


def model_function(n_components: int, n_features: int, prior: Prior, **settings: Any) -> TracedPartial:
    """Return ``spiked_covariance`` with this prior and any other ``settings``, as a function of the data alone."""
    arguments = prior_arguments(prior, n_features) | settings
    return TracedPartial(spiked_covariance, n_components=n_components, **arguments)


def as_numpyro(state: CaviState, prior: Prior) -> tuple[Callable, Callable]:
    """Return the model at the fit's point estimates, and the fit as its guide. Both take ``matrix.contrasts()``."""
    precision = _slab_precision(state, prior)
    model = model_function(
        len(precision), len(state.mean), prior, slab_precision=precision, noise_variance=state.noise_variance
    )
    guide = SpikedCovarianceGuide(state.inclusion, state.mean, state.variance)
    return model, partial(guide, **model.keywords)


def fit_svi(target: Target, start: CaviState, control: Control, rng: np.random.Generator) -> Run[CaviState]:
    """Return a fit by SVI of the scores and hyperparameters, with the loadings then fitted to their factors."""
    matrix, prior, k = target.matrix, target.prior, start.mean.shape[1]
    model = model_function(k, len(start.mean), prior, collapsed=True).on(matrix.contrasts())
    run = run_svi(TracedPartial(_approximation, model, _start_values(start, prior)), control, rng)
    centre, score_sd = run.state
    noise_variance = float(centre.get("noise_variance", prior.noise_variance))
    state = start._replace(
        scores=matrix.from_contrasts(centre["scores"]),
        score_covariance=np.diag(np.mean(score_sd**2, axis=0)),
        noise_variance=noise_variance,
        slab_variance=np.full(k, noise_variance / centre.get("slab_precision", prior.slab_precision)),
    )
    cross = matrix.transpose_times(state.scores)
    for _ in range(20):
        state = cavi.update_loadings(state, cross, state.score_gram, prior)
    return Run(state, run.trace, run.change, run.converged)


def _approximation(model: TracedPartial, start: dict[str, np.ndarray]) -> Approximation:
    guide = AutoNormal(model, init_loc_fn=init_to_value(values=start))
    return Approximation(
        model, guide, Trace_ELBO(), lambda _, params: (guide.median(params), params["scores_auto_scale"])
    )


def sample_nuts(target: Target, start: CaviState, schedule: Schedule, rng: np.random.Generator) -> Samples:
    """Return draws by NUTS of the scores and hyperparameters, each with an exact draw of the loadings."""
    prior = target.prior
    X, k, values = target.matrix.contrasts(), start.mean.shape[1], _start_values(start, prior)

    def overdispersed() -> dict[str, Any]:
        # Chains must start apart, or R-hat could not fail.
        return values | {"scores": rng.normal(values["scores"], 0.5)}

    draws, stats = run_nuts(
        model_function(k, len(start.mean), prior, collapsed=True).on(X), overdispersed, schedule, rng
    )
    return Samples(draws | with_loadings(X, draws, prior, rng), stats)


def with_loadings(
    X: np.ndarray, draws: dict[str, np.ndarray], prior: Prior, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return loadings, their conditional inclusion probabilities and the noise, for draws of the collapsed model.

    The first two are (chain, draw, p, k), and the noise variance is (chain, draw).
    """
    k = draws["scores"].shape[-1]
    with jax.enable_x64(True):
        shape = draws["scores"].shape[:2]
        known: dict[str, Any] = prior._asdict() | {"inclusion_rate": prior.inclusion_prior} | draws
        noise = np.broadcast_to(known["noise_variance"], shape)
        precision = np.broadcast_to(known["slab_precision"], (*shape, k))
        rate = np.broadcast_to(known["inclusion_rate"], (*shape, 1 if prior.support == "shared" else k))
        given = [a.reshape(-1, *a.shape[2:]) for a in (draws["scores"], noise, noise[..., None] / precision, rate)]
        drawn = _draw_loadings(X, jax.random.split(raw_key(rng), len(given[0])), given)
        loadings, inclusion = (np.asarray(a).reshape(*shape, -1, k) for a in drawn)
    return {"loadings": loadings, "inclusion": inclusion, "noise_variance": np.array(noise)}


@jax.jit
def _draw_loadings(X: jax.Array, keys: jax.Array, conditions: list) -> tuple[jax.Array, jax.Array]:
    """Return a draw of the loadings, and their inclusion probabilities, for each set of ``conditions``."""

    def draw(arguments: tuple) -> tuple[jax.Array, jax.Array]:
        pattern_key, slab_key = jax.random.split(arguments[0])
        given = loadings_given_scores(X, *arguments[1])
        whitened = given.whitened_mean + jax.random.normal(slab_key, given.whitened_mean.shape[1:])
        rows = solve_triangular(given.cholesky, whitened, lower=True, trans="T") * given.pattern[:, :, None]
        chosen = jax.random.categorical(pattern_key, given.log_weight, axis=0)
        return rows[chosen, :, jnp.arange(len(chosen))], jax.nn.softmax(given.log_weight, axis=0).T @ given.pattern

    return jax.lax.map(draw, (keys, conditions))


def _slab_precision(state: CaviState, prior: Prior) -> np.ndarray:
    """Return the state's slab variances as the model's ``slab_precision``."""
    return state.noise_variance / state.slab_variance if prior.slab == "normal" else np.sqrt(2 / state.slab_variance)


def _start_values(start: CaviState, prior: Prior) -> dict[str, Any]:
    """Return the values of the collapsed model's sites that correspond to ``start``."""
    included, excluded = prior.rate(len(start.mean)).posterior(start.inclusion)
    return {
        "scores": Matrix.to_contrasts(start.scores),
        "noise_variance": np.asarray(start.noise_variance),
        "slab_precision": _slab_precision(start, prior),
        "inclusion_rate": included / (included + excluded),
    }

"""The default CCA's two samplers.

Their model functions have a likelihood factor and no observed site. Each check simulates from a generative model whose
posterior is exactly that function's.

For ``sparse_canonical``, both tables' own correlations are fixed, and Y's samples are rotated at random so that Y's
variate is von Mises-Fisher about X's. The likelihood is then exp(κr) / Z(κ) with κ = df ρ / (1 − ρ²). The prior of ρ
absorbs Z and the function's other terms in ρ, so that ρ and r have a joint density proportional to the function's
likelihood times (1 − r²)^((df − 3) / 2).

For ``ridge_canonical``, the whitened correlations K are normal about ``scale * variance * u v'``, which gives the
likelihood exp(scale u'Kv).
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from scipy.linalg import helmert

from sparsebayes.inference.cca.directions import DirectionSampler, Sphere
from sparsebayes.inference.cca.sparse_gibbs import SparseGibbs
from sparsebayes.inference.cca.target import Views
from sparsebayes.models import sparse_canonical
from sparsebayes.models.canonical import sample_sparse_hyperparameters
from sparsebayes.models.canonical_terms import LARGEST_CORRELATION, SIZE_DECAY

from .check import GIBBS, KEPT, LD, Check, Values

N, WIDTHS, MAX_SELECTED, GRID = 15, (6, 5), 7, 1000
CONTRASTS = helmert(N)  # rows that span the centred vectors of N samples
# The tables' coordinates on those rows, as columns of unit length with correlated neighbours.
TABLES = [np.random.default_rng(p).normal(size=(N - 1, p)) @ np.linalg.cholesky(LD[:p, :p]).T for p in WIDTHS]
TABLES = [table / np.linalg.norm(table, axis=0) for table in TABLES]
SCALE, VARIANCE = 4.0, 1.0


def rho_and_r() -> tuple[jax.Array, jax.Array]:
    """Return one draw of both, by inverting their distribution function on a fine grid of Fisher's z."""
    df, top = N - 1, np.arctanh(LARGEST_CORRELATION)
    lows, steps = np.array([0.0, -2.5]), np.array([top, top + 5]) / GRID
    rho, r = np.meshgrid(*np.tanh(lows + steps * (np.arange(GRID)[:, None] + 0.5)).T, indexing="ij")
    log_density = df * (rho * (r - rho) / (1 - rho**2) - np.log1p(-(rho**2)) / 2) + (df - 3) / 2 * np.log1p(-(r**2))
    mass = np.cumsum(np.exp(log_density) * (1 - rho**2) * (1 - r**2))
    uniforms = numpyro.sample("grid", dist.Uniform().expand([3]))
    cell = jnp.stack(jnp.divmod(jnp.searchsorted(mass / mass[-1], uniforms[0]), GRID))
    drawn = jnp.tanh(lows + steps * (cell + uniforms[1:]))
    return drawn[0], drawn[1]


def frame(first: jax.Array, others: jax.Array) -> jax.Array:
    """Return the orthogonal matrix that Gram-Schmidt makes of these columns."""
    q, r = jnp.linalg.qr(jnp.column_stack([first, others]))
    return q * jnp.sign(jnp.diag(r))


def rotated_table() -> None:
    with handlers.block(hide=["rho"]):  # whose prior is ``rho_and_r``'s here
        counts = sample_sparse_hyperparameters(*WIDTHS, SIZE_DECAY, MAX_SELECTED)[:2]
    latent = {"rho": 0.5}
    for name, count, p in zip("xy", counts, WIDTHS, strict=True):
        ranks = jnp.argsort(numpyro.sample(f"{name}_order", dist.Uniform().expand([p])))
        latent[f"{name}_included"] = (ranks < count).astype(int)
        latent[f"{name}_values"] = numpyro.sample(f"{name}_values", dist.Normal().expand([p]))
    with handlers.block():
        sites = handlers.trace(handlers.substitute(sparse_canonical, latent)).get_trace(
            *(CONTRASTS.T @ table for table in TABLES)
        )
    a, b = sites["x_weights"]["value"], sites["y_weights"]["value"]
    (rho, r), normals = rho_and_r(), numpyro.sample("rotation", dist.Normal().expand([3, N - 1, N - 2]))
    y_variate = frame(TABLES[0] @ a, normals[0])[:, :2] @ jnp.stack([r, jnp.sqrt(1 - r**2)])
    numpyro.deterministic("Y", frame(y_variate, normals[1]) @ frame(TABLES[1] @ b, normals[2]).T @ TABLES[1])
    numpyro.deterministic("weights", jnp.concatenate([a, b]))
    numpyro.deterministic("population_correlation", rho)


def sparse_chain(Y: np.ndarray, rng: np.random.Generator) -> Values:
    views = Views.from_rows(np.ascontiguousarray(np.hstack([TABLES[0], Y]).T), WIDTHS[0])
    draws = SparseGibbs(views, N, MAX_SELECTED, SIZE_DECAY, by_sample=False).sample(GIBBS, rng)
    return {"weights": draws.weights.toarray()[None], "population_correlation": draws.rho}


def sparse_quantities(values: Values, Y: np.ndarray) -> dict[str, float]:
    a, b = np.split(values["weights"], WIDTHS[:1])
    return {
        "rho": values["population_correlation"],
        "correlation": (TABLES[0] @ a) @ (Y @ b),
        "features of X": np.count_nonzero(a),
        "features of Y": np.count_nonzero(b),
        "a product of weights": np.round(a[2] * b[1], 9),
    }


def noisy_correlations() -> None:
    u, v = (numpyro.sample(f"{name}_values", dist.Normal().expand([p])) for name, p in zip("xy", WIDTHS, strict=True))
    u, v = numpyro.deterministic("u", u / jnp.linalg.norm(u)), numpyro.deterministic("v", v / jnp.linalg.norm(v))
    numpyro.sample("K", dist.Normal(SCALE * VARIANCE * jnp.outer(u, v), VARIANCE**0.5))


def ridge_draws(K: np.ndarray, rng: np.random.Generator) -> Values:
    left, values, right = np.linalg.svd(K)
    u, v = DirectionSampler(SCALE * values, (Sphere(*left.shape), Sphere(*right.shape))).sample(rng, KEPT)
    return {"u": (u @ left.T)[None], "v": (v @ right)[None]}


def ridge_quantities(values: Values, K: np.ndarray) -> dict[str, float]:
    u, v = values["u"], values["v"]
    return {"log likelihood": u @ K @ v, "a product of weights": u[2] * v[1], "one squared weight": u[0] ** 2}


def checks() -> dict[str, Check]:
    return {
        "CCA, Gibbs": Check(rotated_table, "Y", sparse_chain, sparse_quantities),
        "CCA, ridge": Check(noisy_correlations, "K", ridge_draws, ridge_quantities),
    }

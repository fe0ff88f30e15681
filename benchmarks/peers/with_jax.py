"""The benchmarks' work done with jitted JAX, BlackJAX and pypomp. Runs in its own environment; see harness.py."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from jax.scipy import stats
from serve import serve

Job = Callable[[], float]


def _use(precision: str) -> None:
    jax.config.update("jax_enable_x64", precision == "double")


def _tracking(n: int) -> tuple[Any, Any, Any]:
    def start(key: jax.Array) -> jax.Array:
        return random.normal(key, (4, n)) * jnp.array([[2], [2], [1], [1]])

    def move(key: jax.Array, x: jax.Array) -> jax.Array:
        noise = random.normal(key, (4, n)) * jnp.sqrt(jnp.array([[0.02], [0.02], [0.001], [0.001]]))
        return jnp.concatenate([x[:2] + 0.1 * x[2:], x[2:]]) + noise

    return start, move, lambda y, x: stats.t.logpdf(y[0], 10, x[0], 0.1) + stats.t.logpdf(y[1], 10, x[1], 0.1)


def _volatility(n: int) -> tuple[Any, Any, Any]:
    return (
        lambda key: -1.02 + 0.178 / (1 - 0.9702**2) ** 0.5 * random.normal(key, (1, n)),
        lambda key, x: -1.02 + 0.9702 * (x + 1.02) + 0.178 * random.normal(key, (1, n)),
        lambda y, x: stats.norm.logpdf(y, 0, jnp.exp(x[0] / 2)),
    )


def filtering(data: np.ndarray, model: str, n: int, precision: str) -> Job:
    _use(precision)
    start, move, score = {"tracking": _tracking, "volatility": _volatility}[model](n)

    def weigh(x: jax.Array, before: jax.Array, y: jax.Array) -> tuple[Any, Any]:
        log_weights = before + score(y, x)
        gain = jax.nn.logsumexp(log_weights)
        weights = jnp.exp(log_weights - gain)
        mean = x @ weights
        return (x, log_weights - gain, weights), (gain, mean, (x - mean[:, None]) ** 2 @ weights)

    def resample(key: jax.Array, x: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        # By counting, which is faster on a CPU than a search for each child.
        ends = jnp.floor(n * jnp.cumsum(weights) + random.uniform(key)).astype(jnp.int32)
        parents = jnp.cumsum(jnp.zeros(n, jnp.int32).at[ends[:-1]].add(1, mode="drop", indices_are_sorted=True))
        return x[:, parents], jnp.full(n, -float(np.log(n)), x.dtype)

    def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
        (x, log_weights, weights), (key, y) = carry, inputs
        first, second = random.split(key)
        x, before = jax.lax.cond(
            weights @ weights > 2 / n, lambda: resample(first, x, weights), lambda: (x, log_weights)
        )
        return weigh(move(second, x), before, y)

    @jax.jit
    def run(key: jax.Array, rows: jax.Array) -> Any:
        keys = random.split(key, len(rows))
        carry, (gain, _, _) = weigh(start(keys[0]), -float(np.log(n)), rows[0])
        _, (gains, means, variances) = jax.lax.scan(step, carry, (keys[1:], rows[1:]))
        return gain + gains.sum(), means, variances

    return lambda: float(jax.block_until_ready(run(random.key(1), jnp.asarray(data)))[0])


def _mixture_likelihood(data: jax.Array) -> Callable[[jax.Array], jax.Array]:
    def log_likelihood(theta: jax.Array) -> jax.Array:
        density = sum(
            jnp.exp(theta[8 + j] + theta[4 + j] / 2) * jnp.exp(-0.5 * jnp.exp(theta[4 + j]) * (data - theta[j]) ** 2)
            for j in range(4)
        )
        return jnp.log(density * (0.3989422804 / jnp.exp(theta[8:]).sum()) + 1e-30).sum()

    return log_likelihood


def _mixture_prior(data: np.ndarray, n: int) -> jax.Array:
    draw, width = np.random.default_rng(1), np.ptp(data)
    parts = [draw.normal(data.min() + width / 2, width, (n, 4)), np.log(draw.gamma(2, 50 / width**2, (n, 4)))]
    return jnp.asarray(np.hstack([*parts, np.log(draw.exponential(1, (n, 4)))]))


def likelihood_calls(data: np.ndarray, n: int, calls: int, precision: str) -> Job:
    _use(precision)
    theta, score = _mixture_prior(data, n), jax.jit(jax.vmap(_mixture_likelihood(jnp.asarray(data))))
    return lambda: float([score(theta).block_until_ready() for _ in range(calls)][-1].max())


def tempering(data: np.ndarray, n: int, stages: int, moves: int, precision: str) -> Job:
    import blackjax

    _use(precision)
    width, centre = float(np.ptp(data)), float(data.min() + data.max()) / 2

    def log_prior(theta: jax.Array) -> jax.Array:
        gammas = stats.gamma.logpdf(jnp.exp(theta[4:8]), 2, scale=50 / width**2) - jnp.exp(theta[8:])
        return (stats.norm.logpdf(theta[:4], centre, width) + gammas).sum() + theta[4:].sum()

    def stage(state: Any, inputs: Any) -> tuple[Any, jax.Array]:
        factor = 2.38 / 12**0.5 * jnp.linalg.cholesky(jnp.cov(state.particles.T))
        walk = blackjax.additive_step_random_walk.build_kernel()

        def move(key: jax.Array, point: Any, density: Any) -> Any:
            return walk(key, point, density, blackjax.mcmc.random_walk.normal(factor))

        pieces = (_mixture_likelihood(jnp.asarray(data)), move, blackjax.additive_step_random_walk.init, {})
        smc = blackjax.tempered_smc(log_prior, *pieces, blackjax.smc.resampling.systematic, moves)
        state, info = smc.step(inputs[0], state, inputs[1])
        return state, info.log_likelihood_increment

    @jax.jit
    def run(theta: jax.Array) -> jax.Array:
        inputs = (random.split(random.key(1), stages), jnp.linspace(0, 1, stages + 1)[1:] ** 4)
        return jax.lax.scan(stage, blackjax.tempered_smc.init(theta), inputs)[1].sum()

    theta = _mixture_prior(data, n)
    return lambda: float(run(theta))


def _evidence_problem(problem: str, data: jax.Array) -> tuple[Callable[[jax.Array], jax.Array], jax.Array]:
    """A log-likelihood, and the standard deviations of its normal prior."""

    def logistic(theta: jax.Array) -> jax.Array:
        return jax.nn.log_sigmoid((2 * data[:, -1] - 1) * (theta[0] + data[:, :-1] @ theta[1:])).sum()

    def gaussian(x: jax.Array) -> jax.Array:
        z = (x - 1) / data
        return stats.norm.logpdf(z[0]) + stats.norm.logpdf(z[1:], 0.9 * z[:-1], 0.19**0.5).sum() - jnp.log(data).sum()

    if problem == "sonar":
        return logistic, jnp.full(data.shape[1], 5.0).at[0].set(20)
    return gaussian, jnp.full(len(data), 3.0)


def evidence(
    data: np.ndarray, problem: str, n: int, moves: int, leaps: int, dense: bool, precision: str
) -> Callable[[int], float]:
    """Adaptive tempering with HMC. The particles give the mass matrix, and their acceptance the step size."""
    import blackjax

    _use(precision)
    log_likelihood, spreads = _evidence_problem(problem, jnp.asarray(data))
    hamiltonian = blackjax.hmc.build_kernel()

    @jax.jit
    def stage(key: jax.Array, state: Any, size: jax.Array) -> tuple[Any, jax.Array, jax.Array]:
        covariance = jnp.cov(state.particles.T, aweights=state.weights)
        covariance = covariance if dense else jnp.diag(covariance)

        def move(key: jax.Array, point: Any, density: Any) -> Any:
            jitter, key = random.split(key)
            return hamiltonian(key, point, density, size * random.uniform(jitter, (), None, 0.7, 1), covariance, leaps)

        pieces = (log_likelihood, move, blackjax.hmc.init, {}, blackjax.smc.resampling.systematic, 0.5)
        smc = blackjax.adaptive_tempered_smc(lambda x: -0.5 * ((x / spreads) ** 2).sum(), *pieces, num_mcmc_steps=moves)
        state, info = smc.step(key, state)
        accepted = info.update_info.acceptance_rate.mean()
        return (
            state,
            jnp.minimum(size * jnp.exp(accepted - 0.8), (2 if dense else 6) / leaps),
            info.log_likelihood_increment,
        )

    def job(seed: int) -> float:
        key, first = random.split(random.key(seed))
        state = blackjax.tempered_smc.init(spreads * random.normal(first, (n, len(spreads))))
        size, total = jnp.asarray(1.5 / leaps, spreads.dtype), 0.0
        for step in range(1000):
            state, size, increment = stage(random.fold_in(key, step), state, size)
            total += float(increment)
            if not state.tempering_param < 1:
                break
        return total

    return job


def epidemic(data: np.ndarray, n: int, replicates: int, precision: str, exact: bool) -> Job:
    _use(precision)
    import pandas as pd
    import pypomp
    from pypomp import types

    binomial = random.binomial if exact else pypomp.random.fast_binomial

    def start(theta_: types.ParamDict, key: types.RNGKey, covars: Any, t0: Any) -> dict[str, Any]:
        return {"susceptible": 762.0, "infected": 1.0}

    def move(
        X_: types.StateDict, theta_: types.ParamDict, key: types.RNGKey, covars: Any, t: Any, dt: types.StepSizeFloat
    ) -> dict[str, Any]:
        first, second = random.split(key)
        infections = binomial(first, X_["susceptible"], -jnp.expm1(-theta_["contact"] * dt / 763 * X_["infected"]))
        recoveries = binomial(second, X_["infected"], -jnp.expm1(-theta_["recovery"] * dt))
        return {"susceptible": X_["susceptible"] - infections, "infected": X_["infected"] + infections - recoveries}

    def score(
        Y_: types.ObservationDict, X_: types.StateDict, theta_: types.ParamDict, covars: Any, t: Any
    ) -> jax.Array:
        return stats.nbinom.logpmf(Y_["in_bed"], 20.0, 20 / (20.1 + X_["infected"]))

    rows = pd.DataFrame({"in_bed": data}, index=np.arange(1.0, len(data) + 1), dtype=float)
    theta = pypomp.PompParameters({"contact": 1.9, "recovery": 0.48})
    model = pypomp.Pomp(rows, theta, ["susceptible", "infected"], 0.0, start, move, dmeas=score, nstep=12)

    def job() -> float:
        model.pfilter(n, key=random.key(1), reps=replicates, thresh=0.5)
        return float(np.mean(np.asarray(model.results_history[-1].logLiks)))

    return job


if __name__ == "__main__":
    serve(filtering, likelihood_calls, tempering, evidence, epidemic)

"""The benchmarks' work done with Chopin's `particles`. Runs in its own environment; see harness.py."""

from collections.abc import Callable
from typing import Any

import numpy as np
import particles
from particles import collectors, mcmc, smc_samplers
from particles import distributions as dists
from particles import state_space_models as ssm
from serve import serve

Job = Callable[[], float]
STEP_SD = np.sqrt([0.02, 0.02, 0.001, 0.001])


class Tracking(particles.FeynmanKac):
    """Plain NumPy, which is faster here than composing the library's distribution objects."""

    def __init__(self, data: np.ndarray) -> None:
        super().__init__(len(data))
        self.data = data

    def M0(self, n: int) -> np.ndarray:
        return np.random.standard_normal((n, 4)) * [2, 2, 1, 1]

    def M(self, t: int, previous: np.ndarray) -> np.ndarray:
        x = previous + STEP_SD * np.random.standard_normal(previous.shape)
        x[:, :2] += 0.1 * previous[:, 2:]
        return x

    def logG(self, t: int, previous: np.ndarray, x: np.ndarray) -> np.ndarray:
        across, up = (self.data[t, 0] - x[:, 0]) / 0.1, (self.data[t, 1] - x[:, 1]) / 0.1
        return 2 * 1.3586877408430936 - 5.5 * (np.log1p(across**2 / 10) + np.log1p(up**2 / 10))


class LocalLevel(ssm.StateSpaceModel):
    default_params = {"log_sd_level": 3.65, "log_sd_flow": 4.81}

    def PX0(self) -> Any:
        return dists.Normal(1000.0, 200.0)

    def PX(self, t: int, previous: np.ndarray) -> Any:
        return dists.Normal(previous, np.exp(self.log_sd_level))

    def PY(self, t: int, previous: np.ndarray, x: np.ndarray) -> Any:
        return dists.Normal(x, np.exp(self.log_sd_flow))

    def upper_bound_log_pt(self, t: int) -> float:
        return float(-0.5 * np.log(2 * np.pi) - self.log_sd_level)

    def add_func(self, t: int, previous: np.ndarray, x: np.ndarray) -> np.ndarray:
        return x


def _model(name: str, data: np.ndarray) -> Any:
    if name == "tracking":
        return Tracking(data)
    return ssm.Bootstrap(ssm.StochVol() if name == "volatility" else LocalLevel(), data)


def filtering(data: np.ndarray, model: str, n: int, qmc: bool = False) -> Job:
    def job() -> float:
        run = particles.SMC(fk=_model(model, data), N=n, qmc=qmc, collect=[collectors.Moments()])
        run.run()
        return float(run.logLt)

    return job


def backward(data: np.ndarray, n: int) -> Job:
    run = particles.SMC(fk=_model("local_level", data), N=n, store_history=True)
    run.run()
    return lambda: float(np.mean(run.hist.backward_sampling_mcmc(n)))


def paris(data: np.ndarray, n: int) -> Job:
    def job() -> float:
        run = particles.SMC(fk=_model("local_level", data), N=n, collect=[collectors.Paris(Nparis=2)])
        run.run()
        return float(run.summaries.paris[-1] / len(data))

    return job


def pmmh(data: np.ndarray, n: int, draws: int) -> Job:
    prior = dists.StructDist({name: dists.Normal(4.0, 1.0) for name in LocalLevel.default_params})

    def job() -> float:
        chain = mcmc.PMMH(ssm_cls=LocalLevel, prior=prior, data=data, Nx=n, niter=draws)
        chain.run()
        return float(chain.chain.theta["log_sd_flow"][draws // 2 :].mean())

    return job


def tempering(data: np.ndarray, n: int, stages: int, moves: int) -> Job:
    centre, width = (data.min() + data.max()) / 2, np.ptp(data)
    laws = {
        "mu": dists.Normal(centre, width),
        "tau": dists.LogD(dists.Gamma(2, width**2 / 50)),
        "mass": dists.LogD(dists.Gamma(1, 1)),
    }
    prior = dists.StructDist({f"{name}{j}": law for name, law in laws.items() for j in range(4)})

    class Mixture(smc_samplers.StaticModel):
        def loglik(self, theta: Any, t: int | None = None) -> np.ndarray:
            density, total = 0, 0
            for j in range(4):
                mu, tau, mass = (theta[f"{name}{j}"][:, None] for name in laws)
                density = density + np.exp(mass + tau / 2) * np.exp(-0.5 * np.exp(tau) * (data - mu) ** 2)
                total = total + np.exp(mass)
            return np.log(density * (0.3989422804 / total) + 1e-30).sum(1)

    def job() -> float:
        exponents = np.linspace(0, 1, stages + 1)[1:] ** 4
        recipe = smc_samplers.Tempering(Mixture(data, prior), wastefree=False, len_chain=moves + 1, exponents=exponents)
        run = particles.SMC(fk=recipe, N=n, ESSrmin=1.0)
        run.run()
        return float(run.logLt)

    return job


if __name__ == "__main__":
    serve(filtering, backward, paris, pmmh, tempering)

"""pypomp's own models of two published studies, and their data. Runs in JAX's environment; see harness.py."""

import json
import sys
from typing import Any

import jax
from serve import timed


def study(name: str) -> tuple[Any, dict[str, float]]:
    import pypomp

    if name == "cholera":
        model = pypomp.models.dhaka()
        return model, {name: float(value) for name, value in model.theta[0].items()}
    fitted = pypomp.models.UKMeasles.AK_mles()["London"].to_dict()
    return pypomp.models.UKMeasles.pomp("London", pypomp.PompParameters(fitted), "001b", clean=True), fitted


def main(name: str, n: int, precision: str) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", precision == "double")
    model, params = study(name)

    def job() -> float:
        model.pfilter(n, key=jax.random.key(1), thresh=0)
        return float(model.results_history[-1].logLiks.values.mean())

    tables = {"rows": model.ys, "covariates": model.covars}
    columns = {label: {"time": table.index.tolist()} | table.to_dict("list") for label, table in tables.items()}
    return timed(job) | columns | {"params": params, "start": float(model.t0)}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print(json.dumps(main(request["job"], request["n"], request["precision"])))

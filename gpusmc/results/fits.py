"""The result of a search for the maximum likelihood."""

from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.results.base import Named, Result, beside, elements, long_table


class FitResult(Result):
    """`estimate[name]` is the last swarm's mean, and `mean[name]` that after each iteration.

    `log_likelihood` is each iteration's, for the perturbed model; filter at the estimate to get the model's own.
    """

    def __init__(
        self,
        description: dict[str, Any],
        profile: Profile | None,
        mean: Named,
        monitors: Named,
        log_likelihood: np.ndarray,
    ) -> None:
        super().__init__(description, profile)
        self.mean, self.monitors, self.log_likelihood = mean, monitors, log_likelihood
        self.estimate = {name: values.take(-1, log_likelihood.ndim - 1) for name, values in mean.items()}

    def table(self) -> Named:
        lead = self.log_likelihood.ndim
        columns = beside({"log_likelihood": self.log_likelihood}, elements(self.mean, lead)) | elements(
            self.monitors, lead, "monitor_"
        )
        return long_table(columns, "member", "iteration")

    def _facts(self) -> dict[str, str]:
        last, facts = self.log_likelihood[..., -1], {"iterations": f"{self.log_likelihood.shape[-1]:,}"}
        if not last.ndim:
            return facts | {"log-likelihood": f"{last:.3f}"}
        return facts | {
            "searches": f"{len(last):,}, of which the best is number {last.argmax()}",
            "log-likelihood": f"best {last.max():.3f}, worst {last.min():.3f}",
        }

    def _estimates(self) -> dict[str, dict[str, float]]:
        """Searches may end at different maxima, and their average is then no estimate at all."""
        last = self.log_likelihood[..., -1]
        return {
            name: {"best": values[last.argmax()], "lowest": values.min(), "highest": values.max()}
            if last.ndim
            else {"estimate": float(values)}
            for name, values in elements(self.estimate, last.ndim).items()
        }

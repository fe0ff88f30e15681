"""The result of a search for the maximum likelihood."""

from typing import Any, NamedTuple

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.results.base import Named, Result, beside, elements, long_table


class Ends(NamedTuple):
    """Where searches ended, and how well."""

    estimate: Named
    log_evidence: Any
    log_evidence_se: Any
    best: int
    params: Named


class FitResult(Result):
    """Searches for the maximum likelihood. A batch of them adds a leading axis to all but `best` and `params`.

    `estimate[name]` is where a search ended, and `log_evidence` the log-likelihood there, from ordinary filters, with
    its `log_evidence_se`. `best` is the number of the search with the highest, and `params` has all of that one's
    parameters, pinned ones too, ready for `params=`. A search that failed has NaN.

    `mean[name]` and `log_likelihood` follow the iterations; under IF2 the latter is that of the perturbed model.
    """

    def __init__(
        self,
        description: dict[str, Any],
        profile: Profile | None,
        mean: Named,
        monitors: Named,
        log_likelihood: np.ndarray,
        ends: Ends,
    ) -> None:
        super().__init__(description, profile)
        self.mean, self.monitors, self.log_likelihood = mean, monitors, log_likelihood
        self.estimate, self.log_evidence, self.log_evidence_se, self.best, self.params = ends

    def _scalars(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Ends._fields}

    def table(self) -> Named:
        lead = self.log_likelihood.ndim
        columns = beside({"log_likelihood": self.log_likelihood}, elements(self.mean, lead)) | elements(
            self.monitors, lead, "monitor_"
        )
        return long_table(columns, "member", "iteration")

    def _facts(self) -> dict[str, str]:
        found, errors = np.atleast_1d(self.log_evidence), np.atleast_1d(self.log_evidence_se)
        facts = {"iterations": f"{self.log_likelihood.shape[-1]:,}"}
        best = f"{found[self.best]:.3f} (standard error {errors[self.best]:.3f})"
        if not np.ndim(self.log_evidence):
            return facts | {"log-likelihood": best}
        return facts | {
            "searches": f"{len(found):,}, of which the best is number {self.best}",
            "log-likelihood": f"best {best}, worst {found.min():.3f}",
        }

    def _estimates(self) -> dict[str, dict[str, float]]:
        """Searches may end at different maxima, and their average is then no estimate at all."""
        lead = np.ndim(self.log_evidence)
        return {
            name: {"best": values[self.best], "lowest": np.nanmin(values), "highest": np.nanmax(values)}
            if lead
            else {"estimate": float(values)}
            for name, values in elements(self.estimate, lead).items()
        }

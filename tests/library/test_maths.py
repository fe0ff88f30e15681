"""The device maths against SciPy and NumPy. The bounds here are those stated in docs/library.md."""

import numpy as np
from evaluating import evaluate, rounded
from scipy import special

EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 1, -1, 2]
# name: reference, lowest, highest, bound in units of the precision's epsilon, and the size below which it is absolute
UNARY = {
    "exp": (np.exp, -87, 88.7, 2, 0),
    "exp2": (np.exp2, -126, 127.9, 2, 0),
    "expm1": (np.expm1, -20, 20, 4, 0),
    "log": (np.log, 0, 1e38, 2, 0),
    "log2": (np.log2, 0, 1e38, 3, 0),
    "log10": (np.log10, 0, 1e38, 3, 0),
    "log1p": (np.log1p, -1, 1e30, 3, 0),
    "sqrt": (np.sqrt, 0, 1e38, 2, 0),
    "sin": (np.sin, -1e5, 1e5, 2, 1e-3),
    "cos": (np.cos, -1e5, 1e5, 2, 1e-3),
    "tan": (np.tan, -100, 100, 4, 1e-3),
    "atan": (np.arctan, -1e10, 1e10, 3, 0),
    "asin": (np.arcsin, -1, 1, 4, 0),
    "acos": (np.arccos, -1, 1, 4, 0),
    "atanh": (np.arctanh, -1, 1, 4, 0),
    "tanh": (np.tanh, -30, 30, 4, 0),
    "sinh": (np.sinh, -89, 89, 5, 0),
    "cosh": (np.cosh, -89, 89, 4, 0),
    "asinh": (np.arcsinh, -1e38, 1e38, 4, 0),
    "acosh": (np.arccosh, 0, 1e38, 4, 0),
    "cbrt": (np.cbrt, -1e38, 1e38, 4, 0),
    "expf": (np.exp, -87, 88.7, 2, 0),
    "erf": (special.erf, -6, 6, 4, 0),
    "erfc": (special.erfc, -5, 9, 40, 0),
    "lgamma": (special.gammaln, 0, 1e30, 8, 1),
    "inv_logit": (special.expit, -80, 80, 4, 0),
    "log1p_exp": (lambda x: np.logaddexp(0, x), -80, 1e5, 4, 0),
    "round": (lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x), -1e6, 1e6, 0, 0),
}
OTHERS = {
    "normal_cdf(a, 0, 1)": (special.ndtr, -12, 8, 160, 0),
    "normal_lcdf(a, 0, 1)": (special.log_ndtr, -1e6, 3, 16, 0),
    "normal_quantile(a, 0, 1)": (special.ndtri, 0, 1, 48, 0),
}


def test_functions_meet_their_bounds_and_edges(on, write):
    draw, table = np.random.default_rng(0), {f"{name}(a)": entry for name, entry in UNARY.items()} | OTHERS
    limits, inputs = np.finfo(np.float32 if on["precision"] == "single" else float), {}
    for text, (_, low, high, _, _) in table.items():
        wide = draw.choice([-1, 1], 4000) * 10 ** draw.uniform(-36, 38, 4000)
        values = np.concatenate([draw.uniform(low, high, 2000), draw.uniform(max(low, -3), min(high, 3), 2000), wide])
        inputs[text] = rounded([*values[(values >= low) & (values <= high)], *EDGES], on)[:, None]
    extremes = [np.log(limits.max) * 0.99999, np.log(limits.max) * 1.0001, np.log(limits.smallest_subnormal) * 1.01]
    inputs["exp(a)"] = np.vstack([inputs["exp(a)"], rounded(extremes, on)[:, None]])
    if on["device"].kind == "cpu":  # GPUs may flush subnormals to zero
        inputs["log(a)"] = np.vstack([inputs["log(a)"], [[limits.smallest_subnormal], [limits.max]]])
    inputs["lgamma(a)"] = inputs["lgamma(a)"][inputs["lgamma(a)"][:, 0] != -np.inf]
    found = evaluate(write, {text: text for text in table}, inputs, on)
    for text, (reference, _, _, bound, floor) in table.items():
        with np.errstate(all="ignore"):
            exact = reference(inputs[text][:, 0])
        exact = np.where(np.isfinite(rounded(exact, on)) & (rounded(exact, on) != 0), exact, rounded(exact, on))
        # A GPU's built-ins are allowed more by the OpenCL standard.
        tolerance = (bound if on["device"]._lanes == 1 else bound + 4) * limits.eps
        np.testing.assert_allclose(found[text], exact, rtol=tolerance, atol=tolerance * floor, err_msg=text)


def test_functions_of_two_arguments(on, write):
    draw = np.random.default_rng(0)
    pairs = rounded(
        np.vstack([draw.normal(0, 3, (2000, 2)), [[a, b] for a in [*EDGES, -2.5] for b in [*EDGES, 3, -3, 0.5]]]), on
    )
    references = {
        "pow": np.power,
        "atan2": np.arctan2,
        "hypot": np.hypot,
        "fmod": np.fmod,
        "fmin": np.fmin,
        "fmax": np.fmax,
        "log_sum_exp": np.logaddexp,
    }
    found = evaluate(write, {name: f"{name}(a, b)" for name in references}, pairs, on)
    epsilon = np.finfo(np.float32 if on["precision"] == "single" else float).eps
    for name, reference in references.items():
        with np.errstate(all="ignore"):
            exact = rounded(reference(*pairs.T), on)
        # pow's error grows with the logarithm of its result, here up to about 50.
        np.testing.assert_allclose(
            found[name],
            exact,
            rtol=(100 if name == "pow" else 4) * epsilon,
            atol=4 * epsilon * (name == "log_sum_exp"),
            err_msg=name,
        )

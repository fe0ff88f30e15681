"""Small matrices, the Kalman step and Runge-Kutta, against NumPy and SciPy; with their gradients."""

import numpy as np
import pytest
from oracles import gradient_of
from scipy import integrate
from snippets import dynamic, static

import gpusmc

MATRICES = dynamic(
    state="real a[4][4], b[4], square[16], factor[4][4], solved[4], general[4], log_determinant;",
    init="""for (int k = 0; k < 16; k++) s->a[k / 4][k % 4] = k ? normal_rng(rng, 0, 1) : 0;
        for (int k = 0; k < 4; k++) s->b[k] = s->solved[k] = normal_rng(rng, 0, 1);
        matrix_transpose(s->square, s->a[0], 4, 4);
        matrix_multiply(s->square, s->a[0], s->square, 4, 4, 4);
        for (int k = 0; k < 4; k++) s->square[5 * k] += p->a;
        s->log_determinant = cholesky_decompose(s->factor[0], s->square, 4);
        cholesky_solve(s->solved, s->factor[0], s->solved, 4);
        matrix_solve(s->general, s->a[0], s->b, 4);""",
)


@pytest.mark.emulated
def test_matrices(anywhere, write):
    found = gpusmc.simulate(write(MATRICES), 1, replicates=50, **anywhere)
    found = {name: values[:, 0].astype(float) for name, values in found.items()}
    a, b, tolerance = found["a"], found["b"][..., None], 1e-11 if anywhere["precision"] == "double" else 1e-4
    square = a @ a.swapaxes(1, 2) + np.eye(4)
    exact = {
        "factor": np.linalg.cholesky(square),
        "solved": np.linalg.solve(square, b)[..., 0],
        "log_determinant": np.linalg.slogdet(square)[1],
    }
    for name, values in exact.items():
        np.testing.assert_allclose(found[name], values, atol=tolerance, err_msg=name)
    np.testing.assert_allclose(a @ found["general"][..., None], b, atol=tolerance * np.abs(found["general"]).max())


KALMAN = static(
    "real keep, noise;",
    "",
    "0",
    "filtered(p)",
).replace(
    "real log_likelihood",
    """real filtered(const Params *p) {
    real mean[3] = {1, 0, 0}, covariance[9] = {100, 0, 0, 0, 1, 0, 0, 0, 1}, total = 0;
    real transition[9] = {p->keep, 0.2, 0, 0, 0.5, 0.3, 0.1, 0, -0.4}, shocks[9] = {1, 0.3, 0, 0.3, 1, 0, 0, 0, 0};
    real observation[6] = {1, 0, 1, 0, 2, 0}, errors[4] = {p->noise, 0.1, 0.1, 1};
    for (int row = 0; row < p->y_rows; row++) {
        if (row) kalman_predict(mean, covariance, transition, shocks, 3);
        total += kalman_update(mean, covariance, p->y + 2 * row, observation, errors, 3, 2);
    }
    return total;
}
real log_likelihood""",
)


def test_the_kalman_step(write):
    y = np.random.default_rng(0).normal(size=(9, 2))
    y[2, 0] = y[5, 1] = y[6] = np.nan

    def exact(keep, noise):
        return (
            gpusmc.LinearGaussian(
                transition=[[keep, 0.2, 0], [0, 0.5, 0.3], [0.1, 0, -0.4]],
                transition_covariance=[[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0]],
                observation=[[1, 0, 1], [0, 2, 0]],
                observation_covariance=[[noise, 0.1], [0.1, 1]],
                initial_mean=[1, 0, 0],
                initial_covariance=np.diag([100, 1, 1]),
            )
            .filter(y)
            .log_evidence
        )

    at = {"keep": 0.8, "noise": 0.5}
    found = gpusmc.log_density(gpusmc.Model(write(KALMAN), tables={"y": y}), [0.0], at)
    assert found.log_likelihood == pytest.approx(exact(**at), rel=1e-12)
    assert found.gradient == pytest.approx(gradient_of(exact, at), rel=1e-6)


def equations(call):
    return f"""struct Params {{ real growth, end; }};
void slope(real *change, const real *x, real time, const Params *p, real season) {{
    change[0] = x[0] * (p->growth + season * sin(time) - x[1]);
    change[1] = x[1] * (x[0] - 1);
}}
real log_likelihood(const Params *p, const Data *d) {{ real x[2] = {{2, 0.5}}; {call}; return x[0] + 3 * x[1]; }}"""


@pytest.mark.parametrize(
    "call", ["ode_rk4(slope, x, 2, 1, p->end, 400, p, 0.3)", "ode_rk45(slope, x, 2, 1, p->end, 1e-9, p, 0.3)"]
)
def test_runge_kutta(write, call):
    def exact(growth, end):
        def slope(time, x):
            return [x[0] * (growth + 0.3 * np.sin(time) - x[1]), x[1] * (x[0] - 1)]

        return integrate.solve_ivp(slope, (1, end), [2, 0.5], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1] @ [1, 3]

    points = [{"growth": 0.6, "end": 7.0}, {"growth": 2.0, "end": 1.0}, {"growth": 1.5, "end": -2.0}]
    found = gpusmc.log_density(write(equations(call)), None, {name: [at[name] for at in points] for name in points[0]})
    assert found.log_likelihood == pytest.approx([exact(**at) for at in points], abs=1e-6)
    for name, slopes in found.gradient.items():
        assert slopes == pytest.approx([gradient_of(exact, at)[name] for at in points], abs=1e-5)


def test_a_solution_that_blows_up_is_nan_and_a_wrong_call_is_explained(write):
    with pytest.warns(RuntimeWarning, match="is NaN"):
        gpusmc.log_density(
            write(equations("ode_rk45(slope, x, 2, 1, p->end, 1e-9, p, 0.3)")), None, {"growth": np.inf, "end": 9}
        )
    for call, words in (
        ("ode_rk4(x, 2, 0, 1, 9)", "call it as"),
        ("ode_rk4(slope, x, 2, 0, 1, 9, p)", "2 further arguments"),
    ):
        with pytest.raises(gpusmc.ModelError, match=words):
            gpusmc.Model(write(equations(call)))


def test_a_models_own_function_may_have_a_name_of_the_librarys(write):
    own = "real matrix_multiply(real x) { return 2 * x; }\nreal ode_rk4(real x) { return x + 1; }"
    assert gpusmc.simulate(write(dynamic(top=own, init="s->x = ode_rk4(matrix_multiply(4));")), 1)["x"][0] == 9

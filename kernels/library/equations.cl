## Ordinary differential equations. A model calls these with its slope function first and that function's own further
## arguments last, which the compiler takes off and gives back to it at each smc_callback.
<%
    # Dormand and Prince (1980): each stage's time, and its weights on the stages before. The last is the solution.
    stages = [
        (0, []), (1 / 5, [1 / 5]), (3 / 10, [3 / 40, 9 / 40]), (4 / 5, [44 / 45, -56 / 15, 32 / 9]),
        (8 / 9, [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729]),
        (1, [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656]),
        (1, [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84]),
    ]
    errors = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]

    def combined(weights):
        return " + ".join(f"{weight!r} * slope{stage}[k]" for stage, weight in enumerate(weights) if weight)
%>
// The classical fourth-order method, in equal steps.
INLINE void ode_rk4(real *x, int size, real from, real to, int steps) {
    real h = steps > 0 ? (to - from) / steps : NAN, slope[size], point[size], sum[size];
    for (int step = 0; step < max(steps, 1); step++) {
        for (int k = 0; k < size; k++) point[k] = x[k], sum[k] = 0;
% for time, weight, reach in ((0, 1, 0.5), (0.5, 2, 0.5), (0.5, 2, 1), (1, 1, 0)):
        smc_callback(slope, point, from + (step + ${time}) * h);
        for (int k = 0; k < size; k++) sum[k] += ${weight} * slope[k], point[k] = x[k] + ${reach} * h * slope[k];
% endfor
        for (int k = 0; k < size; k++) x[k] += h * (1.0 / 6) * sum[k];
    }
}

#define SMC_MOST_ODE_STEPS 100000
// Steps whose estimated error in each x is at most tolerance * (1 + |x|). If they run out, x is NaN.
// A step is a share of the interval and is held, so a gradient is that of the solution at fixed shares.
INLINE void ode_rk45(real *x, int size, real from, real to, real tolerance) {
    real ${", ".join(f"slope{stage}[size]" for stage in range(7))}, point[size];
    real left = 1, share = 1, allowed = max(tolerance, ${1e-14 if double else 1e-6});
    int attempts = 0;
    smc_callback(slope0, x, from);
    while (left > 0 && share > ${1e-14 if double else 1e-7} * left && tolerance > 0) {
        share = min(share, left);
        real h = share * (to - from), now = from + (1 - left) * (to - from), worst = 0;
% for stage, (time, weights) in list(enumerate(stages))[1:]:
        for (int k = 0; k < size; k++) point[k] = x[k] + h * (${combined(weights)});
        smc_callback(slope${stage}, point, now + ${time} * h);
% endfor
        for (int k = 0; k < size; k++) {
            real error = fabs(h * (${combined(errors)})) / (allowed * (1 + min(fabs(x[k]), fabs(point[k]))));
            worst = error < INFINITY ? max(worst, error) : INFINITY;
        }
        if (worst <= 1) {
            for (int k = 0; k < size; k++) x[k] = point[k], slope0[k] = slope6[k];
            left -= share;
        }
        share = ++attempts < SMC_MOST_ODE_STEPS ? smc_held(share * clamp(0.9 * exp(-0.2 * log(worst + 1e-9)), 0.2, 5)) : 0;
    }
    for (int k = 0; k < size; k++) x[k] = left > 0 ? NAN : x[k];
}

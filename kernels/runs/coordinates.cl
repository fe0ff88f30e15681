## Between values x that have a support and their unconstrained coordinates u, both `pitch` words apart.
##   volume_of    log |dx/du|, or -inf on the edge of the support, where there is no u
##   coordinates  sets u
##   values       sets x, unless u is NaN
##   pull_back    turns a gradient in x into one in u, and adds that of the volume
## `size` is the length of a part, or the side of a factor. gpusmc/runs/coordinates.py has the host's twins.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<% part = "size_t pitch, int size, real lower, real upper" %>
<%compiler:code>
// Draws that would underflow are put at the last number before the edge, so that counts as the edge too.
real log_gap(real gap, real bound) {
    return (gap > max(SMC_SMALLEST, ${2.0 ** (-53 if double else -24)} * fabs(bound))) & (gap < 1 / SMC_SMALLEST) ? smc_log_positive(gap) : -INFINITY;
}
void set_unless_nan(real *x, real u, real value) { real old = *x; *x = isnan(u) ? old : value; }

real above_lower(real x, real lower) { return lower > -INFINITY ? log_gap(x - lower, lower) : 0; }
real below_upper(real x, real upper) { return upper < INFINITY ? log_gap(upper - x, upper) : 0; }
real volume_of_bounded(const real *x, ${part}) {
    return above_lower(*x, lower) + below_upper(*x, upper) - (upper - lower < INFINITY ? log(upper - lower) : 0);
}
void coordinates_bounded(real *u, const real *x, ${part}) { *u = above_lower(*x, lower) - below_upper(*x, upper); }
void values_bounded(real *x, const real *u, ${part}) {
    real at = *u;
    if (upper - lower < INFINITY) {
        real gap = (upper - lower) / (1 + exp(fabs(at)));
        set_unless_nan(x, at, at < 0 ? lower + gap : upper - gap);
    } else set_unless_nan(x, at, lower > -INFINITY ? lower + exp(at) : upper - exp(-at));
}
void pull_back_bounded(real *g, const real *x, ${part}) {
    real above = *x - lower, below = upper - *x;
    *g = upper - lower < INFINITY ? (*g * above * below + below - above) / (upper - lower) : lower > -INFINITY ? *g * above + 1 : *g * below - 1;
}

real volume_of_simplex(const real *x, ${part}) {
    real sum = 0;
    for (int k = 0; k < size; k++) sum += log_gap(x[k * pitch], 0);
    return sum;
}
void coordinates_simplex(real *u, const real *x, ${part}) {
    real last = log_gap(x[(size - 1) * pitch], 0);
    for (int k = 0; k < size; k++) u[k * pitch] = log_gap(x[k * pitch], 0) - last;
}
void values_simplex(real *x, const real *u, ${part}) {
    real peak = 0, total = 0;
    for (int k = 0; k < size; k++) peak = max(peak, u[k * pitch]);
    for (int k = 0; k < size; k++) total += exp(u[k * pitch] - peak);
    for (int k = 0; k < size; k++) set_unless_nan(x + k * pitch, total, exp(u[k * pitch] - peak) / total);
}
void pull_back_simplex(real *g, const real *x, ${part}) {
    real mean = 0;
    for (int k = 0; k < size; k++) mean += x[k * pitch] * g[k * pitch];
    for (int k = 0; k < size; k++) g[k * pitch] = x[k * pitch] * (g[k * pitch] - mean - size) + 1;
}

% for kind in ("ordered", "positive_ordered"):
<% first = "x[0]" if kind == "ordered" else "log_gap(x[0], 0)" %>\
real volume_of_${kind}(const real *x, ${part}) {
    real sum = ${0 if kind == "ordered" else first};
    for (int k = 1; k < size; k++) sum += log_gap(x[k * pitch] - x[(k - 1) * pitch], 0);
    return sum;
}
void coordinates_${kind}(real *u, const real *x, ${part}) {
    u[0] = ${first};
    for (int k = 1; k < size; k++) u[k * pitch] = log_gap(x[k * pitch] - x[(k - 1) * pitch], 0);
}
void values_${kind}(real *x, const real *u, ${part}) {
    real sum = ${"u[0]" if kind == "ordered" else "exp(u[0])"};
    set_unless_nan(x, sum, sum);
    for (int k = 1; k < size; k++) {
        sum += exp(u[k * pitch]);
        set_unless_nan(x + k * pitch, sum, sum);
    }
}
void pull_back_${kind}(real *g, const real *x, ${part}) {
    real sum = 0;
    for (int k = size - 1; k > 0; k--) {
        sum += g[k * pitch];
        g[k * pitch] = sum * (x[k * pitch] - x[(k - 1) * pitch]) + 1;
    }
    g[0] = ${"sum + g[0]" if kind == "ordered" else "(sum + g[0]) * x[0] + 1"};
}
% endfor

// An entry below the diagonal is tanh(u) of what the entries before it have left of the row's length.
real volume_of_cholesky_factor_corr(const real *x, ${part}) {
    real sum = 0;
    for (int row = 1; row < size; row++) {
        real diagonal = x[row * (size + 1) * pitch], rest = diagonal * diagonal;
        for (int k = row - 1; k >= 0; k--) {
            real entry = x[(row * size + k) * pitch], before = rest + entry * entry;
            sum += log_gap(rest / sqrt(before), 0);
            rest = before;
        }
    }
    return sum;
}
void coordinates_cholesky_factor_corr(real *u, const real *x, ${part}) {
    for (int row = 0; row < size; row++) {
        real rest = 0;
        for (int k = size - 1; k >= 0; k--) {
            real entry = x[(row * size + k) * pitch];
            u[(row * size + k) * pitch] = k < row ? asinh(entry / sqrt(rest)) : 0;
            rest += entry * entry;
        }
    }
}
void values_cholesky_factor_corr(real *x, const real *u, ${part}) {
    for (int row = 1; row < size; row++) {
        real left = 1;
        for (int k = 0; k < row; k++) {
            real at = u[(row * size + k) * pitch];
            set_unless_nan(x + (row * size + k) * pitch, at, left * tanh(at));
            left /= cosh(at);
        }
        set_unless_nan(x + row * (size + 1) * pitch, left, left);
    }
}
void pull_back_cholesky_factor_corr(real *g, const real *x, ${part}) {
    for (int row = 1; row < size; row++) {
        real diagonal = x[row * (size + 1) * pitch], rest = diagonal * diagonal, later = g[row * (size + 1) * pitch] * diagonal;
        for (int k = row - 1; k >= 0; k--) {
            real entry = x[(row * size + k) * pitch], slope = g[(row * size + k) * pitch], before = rest + entry * entry;
            g[(row * size + k) * pitch] = (slope * rest - entry * (later + row + 1 - k)) / sqrt(before);
            later += slope * entry;
            rest = before;
        }
    }
}
</%compiler:code>

## A call for one part of a group. `arrays` are its pointers, already at that part.
<%def name="call(function, group, pitch, *arrays)">\
${function}_${group.kind}(${", ".join(arrays)}, ${pitch}, ${group.side}, ${", ".join(repr(bound).replace("inf", "INFINITY") for bound in (group.lower, group.upper))})\
</%def>

## Functions of arrays. OpenCL C 1.2 has no generic pointers, so each is repeated for a local array, a table and
## a file-scope constant.
<% spaces = ["", "GLOBAL ", "CONSTANT "] if dialect == "opencl" else [""] %>
#define categorical_lpmf(k, ...) SMC_MASS(smc_categorical_lpmf, k, __VA_ARGS__)
#define EACH_ELEMENT(k, size) UNROLL_IF_CONSTANT for (int k = 0; k < (size); k++)

% for space in spaces:
OVERLOADED INLINE real log_sum_exp_array(${space}const real *x, int size) {
    real peak = -INFINITY, sum = 0;
    EACH_ELEMENT(k, size) peak = x[k] > peak ? x[k] : peak;
    peak = isfinite(peak) ? peak : 0;
    EACH_ELEMENT(k, size) sum += exp(x[k] - peak);
    return peak + log(sum);
}

OVERLOADED INLINE real smc_total_weight(${space}const real *weights, int size) {
    real total = 0;
    EACH_ELEMENT(k, size) total += weights[k] >= 0 ? weights[k] : NAN;
    return total;
}

// Categories count from 0, and the weights need not sum to 1.
OVERLOADED INLINE int categorical_rng(Rng *rng, ${space}const real *weights, int size) {
    real total = smc_total_weight(weights, size), point = smc_uniform(rng) * total, before = 0;
    int chosen = 0;
    EACH_ELEMENT(k, size) {
        chosen = (before <= point) & (weights[k] > 0) ? k : chosen;
        before += weights[k];
    }
    return smc_checked_count(rng, smc_positive(total), chosen);
}

OVERLOADED INLINE real smc_categorical_lpmf(int category, ${space}const real *weights, int size) {
    real total = smc_total_weight(weights, size), chosen = 0;
    EACH_ELEMENT(k, size) chosen = k == category ? weights[k] : chosen;
    return smc_positive(total) ? log(chosen / total) : NAN;
}

OVERLOADED INLINE void dirichlet_rng(Rng *rng, real *x, ${space}const real *alpha, int size) {
    EACH_ELEMENT(k, size) x[k] = smc_log_gamma_rng(rng, alpha[k]);
    real log_total = log_sum_exp_array(x, size);
    EACH_ELEMENT(k, size) x[k] = max(exp(x[k] - log_total), SMC_SMALLEST);
}

OVERLOADED INLINE real dirichlet_lpdf(const real *x, ${space}const real *alpha, int size) {
    real value = 0, total = 0, concentration = 0;
    bool valid = true, negative = false;
    EACH_ELEMENT(k, size) {
        valid &= smc_positive(alpha[k]);
        negative |= x[k] < 0;
        value += smc_times_log(alpha[k] - 1, x[k]) - smc_lgamma_positive(alpha[k]);
        total += x[k];
        concentration += alpha[k];
    }
    return smc_density(valid, negative | (fabs(total - 1) > ${1e-8 if double else 1e-4}), value + smc_lgamma_positive(concentration));
}

## `factor` is the lower Cholesky factor of the covariance, row by row.
% for mean_space in spaces:
OVERLOADED INLINE void multi_normal_cholesky_rng(Rng *rng, real *x, ${mean_space}const real *mu, ${space}const real *factor, int size) {
    // x may be mu itself.
    EACH_ELEMENT(row, size) x[row] = mu[row];
    EACH_ELEMENT(column, size) {
        real diagonal = factor[column * size + column];
        real z = smc_checked(rng, (diagonal >= 0) & (diagonal < INFINITY), smc_normal(rng));
        EACH_ELEMENT(row, size) if (row >= column) x[row] += factor[row * size + column] * z;
    }
}

OVERLOADED INLINE real multi_normal_cholesky_lpdf(const real *x, ${mean_space}const real *mu, ${space}const real *factor, int size) {
    real z[64], value = size > 64 ? NAN : 0;
    EACH_ELEMENT(row, LEAST(size, 64)) {
        real gap = x[row] - mu[row];
        EACH_ELEMENT(column, LEAST(size, 64)) if (column < row) gap -= factor[row * size + column] * z[column];
        z[row] = gap / factor[row * size + row];
        value -= 0.5 * z[row] * z[row] + SMC_HALF_LOG_TWO_PI + smc_log_scale(factor[row * size + row]);
    }
    return value;
}
% endfor
% endfor

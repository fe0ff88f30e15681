## Functions of arrays.
INLINE real log_sum_exp_array(const real *x, int size) {
    real peak = -INFINITY, sum = 0;
    for (int k = 0; k < size; k++) peak = x[k] > peak ? x[k] : peak;
    peak = isfinite(peak) ? peak : 0;
    for (int k = 0; k < size; k++) sum += exp(x[k] - peak);
    return peak + log(sum);
}

INLINE real smc_total_weight(const real *weights, int size) {
    real total = 0;
    for (int k = 0; k < size; k++) total += weights[k] >= 0 ? weights[k] : NAN;
    return total;
}

// Categories count from 0, and the weights need not sum to 1.
INLINE int categorical_rng(Rng *rng, const real *weights, int size) {
    real total = smc_total_weight(weights, size), point = smc_uniform(rng) * total, before = 0;
    int chosen = 0;
    for (int k = 0; k < size; k++) {
        chosen = (before <= point) & (weights[k] > 0) ? k : chosen;
        before += weights[k];
    }
    smc_note_draw(rng, smc_categorical_lpmf(chosen, weights, size));
    return smc_checked_count(rng, smc_positive(total), chosen);
}

INLINE real smc_categorical_lpmf(int category, const real *weights, int size) {
    real total = smc_total_weight(weights, size), chosen = 0;
    for (int k = 0; k < size; k++) chosen = k == category ? weights[k] : chosen;
    return smc_positive(total) ? log(chosen / total) : NAN;
}

// Each count is a binomial of what the later ones left. Sums from the front need no subtraction, which would lose small weights.
INLINE void multinomial_rng(Rng *rng, int *counts, int n, const real *weights, int size) {
    real up_to[size], total = 0;
    for (int k = 0; k < size; k++) up_to[k] = total += weights[k] >= 0 ? weights[k] : NAN;
    int left = smc_checked_count(rng, (n == 0) | ((n > 0) & smc_positive(total)), n);
    for (int k = size - 1; k > 0; k--) left -= counts[k] = binomial_rng(rng, left, up_to[k] > 0 ? weights[k] / up_to[k] : 0);
    counts[0] = left;
}

INLINE real multinomial_lpmf(const int *counts, const real *weights, int size) {
    real total = 0, value = 0;
    int n = 0;
    bool negative = false, missing = false;
    for (int k = 0; k < size; k++) {
        negative |= counts[k] < 0, missing |= counts[k] == MISSING;
        real before = total;
        total += weights[k] >= 0 ? weights[k] : NAN;
        n += max(counts[k], 0);
        // The rarer side, whose chance keeps its digits.
        bool mirror = weights[k] > before;
        value += smc_binomial_lpmf(mirror ? n - counts[k] : counts[k], n, total > 0 ? (mirror ? before : weights[k]) / total : 0);
    }
    return smc_density(smc_positive(total) & !missing, negative, value);
}

// Of n individuals, how many leave by each of `size` competing routes in a time dt (Bretó, He, Ionides and King, 2009).
INLINE void euler_multinomial_rng(Rng *rng, int *counts, int n, const real *rates, real dt, int size) {
    multinomial_rng(rng, counts, binomial_rng(rng, n, -expm1(-smc_total_weight(rates, size) * dt)), rates, size);
}

INLINE real euler_multinomial_lpmf(const int *counts, int n, const real *rates, real dt, int size) {
    real hazard = smc_total_weight(rates, size) * dt, shares = multinomial_lpmf(counts, rates, size);
    int gone = 0;
    bool negative = false, missing = false;
    for (int k = 0; k < size; k++) gone += counts[k], negative |= counts[k] < 0, missing |= counts[k] == MISSING;
    real leaving = hazard < 1 ? smc_binomial_lpmf(gone, n, -expm1(-hazard)) : smc_binomial_lpmf(n - gone, n, exp(-hazard));
    return smc_density((hazard >= 0) & (n >= 0) & !missing, negative, leaving + (hazard > 0 ? shares : 0));
}

INLINE void dirichlet_rng(Rng *rng, real *x, const real *alpha, int size) {
    for (int k = 0; k < size; k++) x[k] = smc_log_gamma_rng(rng, alpha[k]);
    real log_total = log_sum_exp_array(x, size);
    for (int k = 0; k < size; k++) x[k] = max(exp(x[k] - log_total), SMC_SMALLEST);
}

INLINE real dirichlet_lpdf(const real *x, const real *alpha, int size) {
    real value = 0, total = 0, concentration = 0;
    bool valid = true, negative = false;
    for (int k = 0; k < size; k++) {
        valid &= smc_positive(alpha[k]);
        negative |= x[k] < 0;
        value += smc_times_log(alpha[k] - 1, x[k]) - smc_lgamma_positive(alpha[k]);
        total += x[k];
        concentration += alpha[k];
    }
    return smc_density(valid, negative | (fabs(total - 1) > ${1e-8 if double else 1e-4}), value + smc_lgamma_positive(concentration));
}

## `factor` is the lower Cholesky factor of the covariance, row by row.
INLINE void multi_normal_cholesky_rng(Rng *rng, real *x, const real *mu, const real *factor, int size) {
    // x may be mu itself.
    for (int row = 0; row < size; row++) x[row] = mu[row];
    for (int column = 0; column < size; column++) {
        real diagonal = factor[column * size + column];
        real z = smc_checked(rng, (diagonal >= 0) & (diagonal < INFINITY), smc_normal(rng));
        for (int row = column; row < size; row++) x[row] += factor[row * size + column] * z;
    }
}

INLINE real multi_normal_cholesky_lpdf(const real *x, const real *mu, const real *factor, int size) {
    real z[64], value = size > 64 ? NAN : 0;
    for (int row = 0; row < min(size, 64); row++) {
        real gap = x[row] - mu[row];
        for (int column = 0; column < row; column++) gap -= factor[row * size + column] * z[column];
        z[row] = gap / factor[row * size + row];
        value -= 0.5 * z[row] * z[row] + SMC_HALF_LOG_TWO_PI + smc_log_scale(factor[row * size + row]);
    }
    return value;
}

## Lewandowski, Kurowicka and Joe (2009), for the lower Cholesky factor of a correlation matrix, row by row.
## The rows are independent, and the density is that of the entries below the diagonal.
INLINE void lkj_corr_cholesky_rng(Rng *rng, real *factor, real eta, int size) {
    for (int row = 0; row < size; row++) {
        real diagonal = 2 * gamma_rng(rng, eta > 0 ? eta + 0.5 * (size - 1 - row) : NAN, 1), total = diagonal;
        for (int column = 0; column < size; column++) {
            real z = column < row ? smc_normal(rng) : 0;
            factor[row * size + column] = z;
            total += z * z;
        }
        for (int column = 0; column < size; column++)
            factor[row * size + column] = column == row ? sqrt(diagonal / total) : factor[row * size + column] / sqrt(total);
    }
}

INLINE real lkj_corr_cholesky_lpdf(const real *factor, real eta, int size) {
    real value = 0;
    bool outside = false;
    for (int row = 0; row < size; row++) {
        real shape = eta + 0.5 * (size - 1 - row), diagonal = factor[row * size + row], total = 0;
        for (int column = 0; column < size; column++) {
            real entry = factor[row * size + column];
            outside |= (column > row) & (entry != 0);
            total += entry * entry;
        }
        outside |= !(diagonal > 0) | (fabs(total - 1) > ${1e-6 if double else 1e-4});
        if (row > 0) value += 2 * (shape - 1) * log(diagonal) + smc_log_rising(shape, 0.5 * row) - 0.5 * row * log(SMC_PI);
    }
    return smc_density(smc_positive(eta), outside, value);
}

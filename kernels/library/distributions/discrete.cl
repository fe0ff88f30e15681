## Counts are `int`. A draw with impossible parameters returns 0, and the engine reports its particle.
#define SMC_LARGEST_MEAN 2.0e9

INLINE int smc_checked_count(Rng *rng, bool valid, int value) {
    rng->invalid |= !valid;
    return valid ? value : 0;
}

INLINE bool smc_probability(real p) { return (p >= 0) & (p <= 1); }

// A mass function takes its count as an int or a real. A real that is NaN, or an int that is MISSING, gives NaN;
// a real that is not a whole number is off the support.
% for name, declared in dict(bernoulli="real p", bernoulli_logit="real score", poisson="real rate", poisson_log="real log_rate", \
    binomial="int n, real p", neg_binomial="real shape, real rate", neg_binomial_2="real mean, real size", geometric="real p", \
    beta_binomial="int n, real a, real b", discrete_range="int low, int high", categorical="const real *weights, int size").items():
<% passed = ", ".join(argument.split()[-1].lstrip("*") for argument in declared.split(",")) %>\
INLINE real ${name}_lpmf(int k, ${declared}) { return k == MISSING ? NAN : smc_${name}_lpmf(k, ${passed}); }
INLINE real smc_real_${name}_lpmf(real k, ${declared}) {
    real mass = smc_${name}_lpmf(fabs(k) < 2147483648.0 ? (int)k : -1, ${passed});
    return is_missing(k) ? NAN : floor(k) == k ? mass : -INFINITY;
}
% endfor

INLINE int bernoulli_rng(Rng *rng, real p) {
    int k = ${"smc_uniform(rng)" if double else "smc_fine_unit(smc_word(rng))"} < p;
    smc_note_draw(rng, log(k ? p : 1 - p));
    return smc_checked_count(rng, smc_probability(p), k);
}
INLINE real smc_bernoulli_lpmf(int k, real p) {
    real success = log(p), failure = log1p(-p);
    return smc_density(smc_probability(p), (k < 0) | (k > 1), k ? success : failure);
}

INLINE int bernoulli_logit_rng(Rng *rng, real score) { return bernoulli_rng(rng, inv_logit(score)); }
INLINE real smc_bernoulli_logit_lpmf(int k, real score) { return smc_density(true, (k < 0) | (k > 1), -log1p_exp(k ? -score : score)); }

// k - n p, exact enough even where a float cannot hold k or n.
INLINE real smc_excess(int k, int n, real p) {
% if double:
    return fma(-(real)n, p, k);
% else:
    return fma(-(real)(n & ~255), p, k & ~255) + fma(-(real)(n & 255), p, k & 255);
% endif
}

INLINE real smc_poisson_saddle(int k, real rate) {
    return -smc_deviance(k, rate, ((k & ~255) - rate) + (k & 255))
           - 0.5 * smc_log_positive(2 * SMC_PI * k) - smc_stirling_error(k);
}
INLINE real smc_poisson_lpmf(int k, real rate) {
    real saddle = smc_poisson_saddle(k, rate);
    return smc_density(rate >= 0, (k < 0) | (rate == INFINITY), k == 0 ? -rate : saddle);
}
INLINE real smc_poisson_log_lpmf(int k, real log_rate) {
    real vanishing = k * log_rate - smc_lgamma_positive(k + 1.0), usual = smc_poisson_lpmf(k, exp(log_rate));
    return (log_rate < -60) & (k > 0) ? vanishing : usual;
}

// For 0 < k < n.
INLINE real smc_binomial_saddle(int k, int n, real p) {
    real excess = smc_excess(k, n, p), rest = n - k;
    return smc_stirling_error(n) - smc_stirling_error(k) - smc_stirling_error(rest)
           - smc_deviance(k, n * p, excess) - smc_deviance(rest, n * (1 - p), -excess)
           + 0.5 * smc_log_positive(n / (2 * SMC_PI * k * rest));
}
INLINE real smc_binomial_lpmf(int k, int n, real p) {
    real none = n * log1p(-p), all = n * log(p), saddle = smc_binomial_saddle(k, n, p);
    return smc_density(smc_probability(p) & (n >= 0), (k < 0) | (k > n), n == 0 ? 0 : k == 0 ? none : k == n ? all : saddle);
}

INLINE int poisson_rng(Rng *rng, real rate) {
    bool valid = (rate >= 0) & (rate <= SMC_LARGEST_MEAN);
    int k = smc_poisson_draw(rng, valid ? rate : 0);
    smc_note_draw(rng, smc_times_log(k, rate) - rate);
    return smc_checked_count(rng, valid, k);
}
INLINE int poisson_log_rng(Rng *rng, real log_rate) { return poisson_rng(rng, exp(log_rate)); }

INLINE int binomial_rng(Rng *rng, int n, real chance) {
    real p = smc_probability(chance) ? (chance > 0.5 ? 1 - chance : chance) : 0;
    int rarer = smc_binomial_draw(rng, max(n, 0), p), k = chance > 0.5 ? n - rarer : rarer;
    smc_note_draw(rng, smc_times_log(k, chance) + smc_times_log1p(n - k, -chance));
    return smc_checked_count(rng, smc_probability(chance) & (n >= 0), k);
}

INLINE int beta_binomial_rng(Rng *rng, int n, real a, real b) { return binomial_rng(rng, n, beta_rng(rng, a, b)); }
// Bayes's rule holds at any chance. At the posterior mean no term is large, so none cancels.
INLINE real smc_beta_binomial_lpmf(int k, int n, real a, real b) {
    bool mirror = k + a > n - k + b;
    int count = mirror ? n - k : k;
    real first = mirror ? b : a, second = mirror ? a : b, p = smc_held((count + first) / (n + a + b));
    real value = smc_binomial_lpmf(count, n, p) + beta_lpdf(p, first, second) - beta_lpdf(p, first + count, second + (n - count));
    return smc_density(smc_positive(a) & smc_positive(b) & (n >= 0), (k < 0) | (k > n), value);
}

INLINE int neg_binomial_2_rng(Rng *rng, real mean, real size) {
    real rate = gamma_rng(rng, size, size) * mean;
    return poisson_rng(rng, rate);
}
INLINE real smc_neg_binomial_2_lpmf(int k, real mean, real size) {
    real n = k + size, excess = (k - mean) * (size / (size + mean));
    real size_error = size < 1 ? smc_lgamma_positive(size + 1) - (size + 0.5) * log(size) + size - SMC_HALF_LOG_TWO_PI
                               : smc_stirling_error(size);
    real saddle = smc_stirling_error(n) - smc_stirling_error(k) - size_error
                - smc_deviance(k, n * (mean / (size + mean)), excess) - smc_deviance(size, n * (size / (size + mean)), -excess)
                + 0.5 * log(size / n / (2 * SMC_PI * k));
    real none = -size * log1p(mean / size);
    return smc_density(smc_positive(size) & (mean >= 0), (k < 0) | (mean == INFINITY), k == 0 ? none : saddle);
}

INLINE int neg_binomial_rng(Rng *rng, real shape, real rate) { return poisson_rng(rng, gamma_rng(rng, shape, rate)); }
INLINE real smc_neg_binomial_lpmf(int k, real shape, real rate) {
    return smc_neg_binomial_2_lpmf(k, smc_positive(rate) ? shape / rate : NAN, shape);
}

// Failures before the first success.
INLINE int geometric_rng(Rng *rng, real p) {
    real count = smc_exponential(rng) / -log1p(-p);
    bool valid = (p > 0) & (p <= 1) & (count <= SMC_LARGEST_MEAN);
    int k = (int)(valid ? count : 0);
    smc_note_draw(rng, log(p) + smc_times_log1p(k, -p));
    return smc_checked_count(rng, valid, k);
}
INLINE real smc_geometric_lpmf(int k, real p) {
    real failures = k * log1p(-p);
    return smc_density((p > 0) & (p <= 1), k < 0, log(p) + (k == 0 ? 0 : failures));
}

// Both ends are included. Two words keep the bias below 2^-32.
INLINE int discrete_range_rng(Rng *rng, int low, int high) {
    u64 span = (u64)((u32)high - (u32)low) + 1, upper = smc_word(rng), lower = smc_word(rng);
    return smc_checked_count(rng, low <= high, (int)((u32)low + (u32)((upper * span + (lower * span >> 32)) >> 32)));
}
INLINE real smc_discrete_range_lpmf(int k, int low, int high) {
    return smc_density(low <= high, (k < low) | (k > high), -log((real)((u32)high - (u32)low) + 1));
}

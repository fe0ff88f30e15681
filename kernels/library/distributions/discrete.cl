## Counts are `int`. A draw with impossible parameters returns 0, and the engine reports its particle.
<%
    # Below this mean a count is found by inversion, and above it by transformed rejection (Hörmann, 1993).
    small_mean = 30
%>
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
    discrete_range="int low, int high", categorical="const real *weights, int size").items():
<% passed = ", ".join(argument.split()[-1].lstrip("*") for argument in declared.split(",")) %>\
INLINE real ${name}_lpmf(int k, ${declared}) { return k == MISSING ? NAN : smc_${name}_lpmf(k, ${passed}); }
INLINE real smc_real_${name}_lpmf(real k, ${declared}) {
    real mass = smc_${name}_lpmf(fabs(k) < 2147483648.0 ? (int)k : -1, ${passed});
    return is_missing(k) ? NAN : floor(k) == k ? mass : -INFINITY;
}
% endfor

INLINE int bernoulli_rng(Rng *rng, real p) {
    return smc_checked_count(rng, smc_probability(p), ${"smc_uniform(rng)" if double else "smc_fine_unit(smc_word(rng))"} < p);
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

// Inversion. `u` is the chance of a count above zero less a uniform, whose finely spaced end thus decides rare events.
// `mass` is the chance of one; the mass of k is that of k - 1 times (growth / k - decay).
INLINE int smc_invert(real u, real mass, real growth, real decay, int largest) {
    real count = 0, mode = growth / (1 + decay);
    // Rounding can leave the masses short of u, so stop when they vanish beyond the mode.
    for (int k = 2; smc_any(u > 0); k += 4) {
        for (int j = 0; j < 4; j++) {
            count += u > 0 ? 1.0 : 0.0;
            u -= mass;
            mass *= growth * (1.0 / (k + j)) - decay;
        }
        // Once u is spent the masses no longer matter, and left alone they would sink into slow subnormals.
        bool ended = !(u > 0) | (!(mass > ${1e-17 if double else 1e-8}) & !(count < mode));
        u = ended ? 0 : u;
        mass = ended ? 0 : mass;
    }
    return min((int)count, largest);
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

// Hörmann's hat over a count's masses. Its centre is whole + part, so that a float can reach every integer.
typedef struct { real a, b, part, log_height; int whole; } Hat;

## name, the sampler's parameters, the log-mass of k
% for name, declared, passed, log_mass in [ \
    ("poisson", "real rate", "rate", "k == 0 ? -rate : smc_poisson_saddle(k, rate)"), \
    ("binomial", "int n, real p, real log_none", "n, p, log_none", \
     "k > n ? -INFINITY : k == 0 ? log_none : k == n ? n * smc_log_positive(p) : smc_binomial_saddle(k, n, p)")]:
// Returns a negative number when rejected.
INLINE int smc_${name}_attempt(Hat hat, u32 across, u32 up, ${declared}) {
    real u = smc_open_unit(across) - 0.5, edge = 0.5 - fabs(u), inverse = 1 / edge;
    real offset = floor((2 * hat.a * inverse + hat.b) * u + hat.part);
    int k = fabs(offset) < 1e8 ? hat.whole + (int)offset : -1;
    real log_mass = ${log_mass};
    return smc_log_positive(smc_fine_unit(up) / (hat.a * inverse * inverse + hat.b)) + hat.log_height <= log_mass ? k : -1;
}

INLINE int smc_${name}_reject(Rng *rng, Hat hat, ${declared}) {
    int k, attempts = 0;
    do {
        Words words = smc_attempt(rng);
        k = smc_${name}_attempt(hat, words.a, words.b, ${passed});
    } while ((k < 0) & (++attempts < 255));
    return k < 0 ? hat.whole : k;
}
% endfor

SEPARATE int smc_poisson_draw(Rng *rng, real rate) {
    real u = smc_fine_unit(smc_pseudo_word(rng)), b = 0.931 + 2.53 * sqrt(rate);
    if (rate < ${small_mean}) return smc_invert(-expm1(-rate) - u, rate * exp(-rate), rate, 0, 1000);
    Hat hat = {-0.059 + 0.02483 * b, b, rate - floor(rate) + 0.43, smc_log_positive(1.1239 + 1.1328 / (b - 3.4)), (int)rate};
    return smc_poisson_reject(rng, hat, rate);
}
INLINE int poisson_rng(Rng *rng, real rate) {
    bool valid = (rate >= 0) & (rate <= SMC_LARGEST_MEAN);
    return smc_checked_count(rng, valid, smc_poisson_draw(rng, valid ? rate : 0));
}
INLINE int poisson_log_rng(Rng *rng, real log_rate) { return poisson_rng(rng, exp(log_rate)); }

// For p of at most a half.
SEPARATE int smc_binomial_draw(Rng *rng, int n, real p, real log_failure) {
    real u = smc_fine_unit(smc_pseudo_word(rng)), log_none = n * log_failure, odds = p / (1 - p);
    if (n * p < ${small_mean}) return smc_invert(-expm1(log_none) - u, exp(log_none) * n * odds, (n + 1.0) * odds, odds, n);
    real spread = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * spread;
    int whole = (int)(n * p);
    real part = -smc_excess(whole, n, p);
    int mode = whole + (int)floor(part + p);
    real log_height = smc_log_positive((2.83 + 5.1 / b) * spread) + smc_binomial_saddle(mode, n, p);
    Hat hat = {-0.0873 + 0.0248 * b + 0.01 * p, b, part + 0.5, log_height, whole};
    return smc_binomial_reject(rng, hat, n, p, log_none);
}
INLINE int binomial_rng(Rng *rng, int n, real chance) {
    real p = smc_probability(chance) ? (chance > 0.5 ? 1 - chance : chance) : 0;
    int k = smc_binomial_draw(rng, max(n, 0), p, log1p(-p));
    return smc_checked_count(rng, smc_probability(chance) & (n >= 0), chance > 0.5 ? n - k : k);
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
    return smc_checked_count(rng, valid, (int)(valid ? count : 0));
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

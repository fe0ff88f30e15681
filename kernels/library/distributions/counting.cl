## Poisson and binomial draws, by inversion. No draw is ever rejected, so a vector or a warp seldom waits for one lane.
## A Poisson is taken as a binomial whose p is 0. In both, the mass of k is that of k - 1 times (growth / k - decay).
#define SMC_SMALL_MEAN 10

// By adding masses from zero up. The uniform's finely spaced end decides rare events.
INLINE int smc_count_up(real uniform, real log_none, real growth, real decay, int largest) {
    real none = smc_exp_moderate(log_none), mass = none * (growth - decay), count = 0;
% if double:
    real u = 1 - none - uniform;
% else:
    real u = (log_none > -0.06 ? -log_none * (1 + log_none * (0.5 + log_none * (1.0 / 6 + log_none * (1.0 / 24)))) : 1 - none) - uniform;
% endif
    // Rounding can leave the masses short of u, so stop when they vanish.
    for (int k = 2; smc_any(u > 0); k += 4) {
        for (int j = 0; j < 4; j++) {
            count += u > 0 ? 1.0 : 0.0;
            u -= mass;
            mass *= growth * (1.0 / (k + j)) - decay;
        }
        // Once u is spent the masses no longer matter, and left alone they would sink into slow subnormals.
        bool goes_on = (u > 0) & (mass > ${1e-17 if double else 1e-8});
        u = goes_on ? u : 0;
        mass = goes_on ? mass : 0;
    }
    return min((int)count, largest);
}

// The count at the normal score z, by adding the masses of its tail from the far end. `mass` is that of k.
INLINE int smc_count_inward(real z, int k, real mass, real growth, real decay, int largest) {
    real tail = 0.5 * smc_erfc_of(fabs(z), 0.5), sum = 0;
    bool rising = z > 0, returning = false;
    while (sum < tail) {
        bool at_end = rising ? k == largest : k == 0;
        if (returning | !(at_end | (mass < ${1e-12 if double else 1e-8} * tail))) {
            if (at_end) break;
            real place = k + rising, above = growth - decay * place;
            mass *= (rising ? above : place) / (rising ? place : above);
            k += rising ? 1 : -1;
        } else returning = true, rising = !rising;
        sum += returning ? mass : 0;
    }
    return k;
}

SEPARATE int smc_poisson_search(real z, real rate) {
    int k = (int)max(rate + sqrt(rate) * z, 0);
    return smc_count_inward(z, k, exp(smc_poisson_lpmf(k, rate)), rate, 0, 2147483647);
}
SEPARATE int smc_binomial_search(real z, int n, real p) {
    int k = clamp((int)(n * p + sqrt(n * p * (1 - p)) * z), 0, n);
    return smc_count_inward(z, k, exp(smc_binomial_lpmf(k, n, p)), (n + 1.0) * p / (1 - p), p / (1 - p), n);
}

// The count at the normal score z, by Cornish and Fisher's expansion, as in Giles (2016). The mean is whole + part, so that
// a float can reach every integer. The result is negative where the expansion's error could change it, which is rare:
// tests/library/test_counts.py checks that bound.
INLINE int smc_count_by_expansion(real z, int whole, real part, real variance, real p) {
    real sd = sqrt(variance), s = 1 / sd, square = z * z, skew = 1 - 2 * p, v = p * (1 - p);
    real third = skew * (2 + v) * (1.0 / 1620) * ((3 * square + 7) * square - 16);
    real second = z * ((14 * v - 2) * (1.0 / 72) - (1 + 2 * v) * (1.0 / 72) * square);
    real x = sd * z + (part + (1 + p) * (1.0 / 3) + skew * (1.0 / 6) * square + s * (second + s * third));
    real error = s * s * s * (0.013 + square * (0.015 + 0.001 * square * square)), low = floor(x - error);
    return low == floor(x + error) ? whole + (int)low : -1;
}

INLINE int smc_poisson_at(real z, real rate) {
    int k = smc_count_by_expansion(z, (int)rate, rate - floor(rate), rate, 0);
    if (k < 0) k = smc_poisson_search(z, rate);
    return k;
}
INLINE int smc_binomial_at(real z, int n, real p) {
    int whole = (int)(n * p), k = smc_count_by_expansion(z, whole, -smc_excess(whole, n, p), n * p * (1 - p), p);
    if ((k < 0) | (k > n)) k = smc_binomial_search(z, n, p);
    return k;
}

// A pool gives only what is asked for. Elsewhere every draw takes the same words, whichever way it goes.
<%
    start = "" if pooled and not quasi else "real uniform = smc_fine_unit(smc_word(rng));"
    uniform, normal = ("uniform", "-smc_central_quantile(uniform)") if start else ("smc_fine_unit(smc_pooled_word())", "smc_pooled_normal()")
%>\
INLINE int smc_poisson_draw(Rng *rng, real rate) {
    ${start}
    if (rate < SMC_SMALL_MEAN) return smc_count_up(${uniform}, -rate, rate, 0, 1000);
    return smc_poisson_at(${normal}, rate);
}

// For p of at most a half.
INLINE int smc_binomial_draw(Rng *rng, int n, real p) {
    ${start}
    if (n * p >= SMC_SMALL_MEAN) return smc_binomial_at(${normal}, n, p);
    real q = 1 - p, inverse = 1 / q, log_q = smc_log_positive(q) + (1 - q - p) * inverse;
    return smc_count_up(${uniform}, n * log_q, (n + 1.0) * p * inverse, p * inverse, n);
}

## Special functions, branch-free and shared by every device.
// log(x!) less Stirling's formula, for x >= 1.
INLINE real smc_stirling_error(real x) {
    real inverse = 1 / x;
    return inverse * smc_fit_stirling(2 * inverse - 1);
}

INLINE real smc_lgamma_positive(real x) {
    real y = x < 1 ? x + 1 : x, lift = log(x < 1 ? x : 1);
    real result = (y - 0.5) * (smc_log_positive(y) - 1) + (SMC_HALF_LOG_TWO_PI - 0.5) + smc_stirling_error(y) - lift;
    return (x == 1) | (x == 2) ? 0 : result;
}

INLINE real lgamma(real x) {
    real direct = smc_lgamma_positive(x < 0 ? 1 - x : x);
    real reflected = log(SMC_PI / fabs(sin(SMC_PI * (x - rint(x))))) - direct;
    return isinf(x) ? INFINITY : x < 0 ? reflected : direct;
}

INLINE real tgamma(real x) {
    real rough = exp(lgamma(x)), whole = floor(x), size = (whole == x) & (x > 0) ? rint(rough) : rough;
    real negative = whole == x ? NAN : floor(0.5 * whole) == 0.5 * whole ? size : -size;
    return x < 0 ? negative : size;
}

// exp(x^2) erfc(x), for x >= 0.
INLINE real smc_scaled_erfc(real x) { return smc_fit_erfcx(1 - 6 / (x + 3)) / (1 + 2 * x); }

// erfc(x sqrt(factor)); the square's rounding error is kept, as the far tail would magnify it.
INLINE real smc_erfc_of(real x, real factor) {
    real size = fabs(x) > 40 ? 40 : fabs(x), square = size * size;
    real tail = exp(-factor * square) * (1 - factor * fma(size, size, -square)) * smc_scaled_erfc(size * sqrt(factor));
    return x < 0 ? 2 - tail : x == 0 ? 1 : tail;
}

INLINE real erfc(real x) { return smc_erfc_of(x, 1); }

INLINE real erf(real x) {
    real near = x * smc_fit_erf(x * x), far = copysign(1 - erfc(fabs(x)), x);
    return fabs(x) < 1 ? near : far;
}

// log P(Z > x), for x >= 0.
INLINE real smc_log_tail(real x) { return log(0.5 * smc_scaled_erfc(0.7071067811865476 * x)) - 0.5 * x * x; }

// The x > 3 with log P(Z > x) = target, by Newton's method.
INLINE real smc_tail_quantile(real target) {
    real x = sqrt(-2 * target - smc_log_positive(-4 * SMC_PI * target));
    for (int k = 0; k < ${3 if double else 2}; k++)
        x += (smc_log_tail(x) - target) * 1.2533141373155003 * smc_scaled_erfc(0.7071067811865476 * x);
    return x;
}

// The standard normal quantile, for p at least 1e-11 from 0 and 1.
INLINE real smc_central_quantile(real p) {
    real w = -smc_log_positive(4 * p * (1 - p));
    return (2 * p - 1) * smc_fit_quantile((w - 8) / (w + 8));
}

INLINE real smc_quantile(real p) {
    real tail = p < 0.5 ? p : 1 - p, far = copysign(smc_tail_quantile(log(tail)), p - 0.5);
    real central = smc_central_quantile(p);
    return tail > 1e-10 ? central : tail == 0 ? copysign(INFINITY, p - 0.5) : far;
}

INLINE real normal_cdf(real x, real mu, real sd) { return sd > 0 ? 0.5 * smc_erfc_of((mu - x) / sd, 0.5) : NAN; }
INLINE real normal_quantile(real p, real mu, real sd) { return sd > 0 ? mu + sd * smc_quantile(p) : NAN; }

INLINE real normal_lcdf(real x, real mu, real sd) {
    real z = (x - mu) / sd, tail = smc_log_tail(fabs(z)), upper = log1p(-exp(tail));
    return sd > 0 ? (z < 0 ? tail : upper) : NAN;
}

INLINE real logit(real p) { return log(p / (1 - p)); }
INLINE real inv_logit(real x) { return 1 / (1 + exp(-x)); }
INLINE real log1p_exp(real x) {
    // exp(-|x|) is in [0, 1], so the logarithm needs no special cases.
    real small = exp(-fabs(x)), sum = 1 + small;
    return (x > 0 ? x : 0) + (smc_log_positive(sum) + (small - (sum - 1)) * (1 - 0.5 * small));
}

INLINE real log_sum_exp(real a, real b) {
    real large = a > b ? a : b, result = large + log1p_exp(-fabs(a - b));
    return (a == b) & isinf(a) ? a : result;
}

// a log(b), taking 0 log 0 as 0.
INLINE real smc_times_log(real a, real b) {
    real product = a * log(b);
    return a == 0 ? 0 : product;
}

// count log(count / mean) - excess, where excess = count - mean, without cancellation (Loader, 2000).
INLINE real smc_deviance(real count, real mean, real excess) {
    real v = excess / (count + mean), square = v * v;
    real near = excess * v + 2 * count * v * square * smc_fit_atanh(square);
    real ratio = count / (mean < 1e-20 ? 1 : mean), rest = log(mean < 1e-20 ? mean : 1);
    real far = count * (smc_log_positive(ratio) - rest) - excess;
    return square < 0.0294 ? near : far;
}

// a log(1 + b), likewise.
INLINE real smc_times_log1p(real a, real b) { return a == 0 ? 0 : a * log1p(b); }

// By its recurrence up to x + 8, and then its asymptotic series.
INLINE real smc_digamma_positive(real x) {
    real sum = 0, y = x + 8, square = 1 / (y * y), series = 0;
    for (int k = 0; k < 8; k += 2) sum += (2 * x + (2 * k + 1)) / (x + k) / (x + (k + 1));
% for term in (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)[0 if double else 4:]:
    series = (series + ${term}) * square;
% endfor
    return log(y) - 0.5 / y - series - sum;
}
INLINE real digamma(real x) { return smc_digamma_positive(x < 0 ? 1 - x : x) - (x < 0 ? SMC_PI / tanpi(x) : 0); }

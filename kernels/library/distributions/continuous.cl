## Names and argument order are Stan's. A density is NaN for impossible parameters and -inf off its support.
INLINE real smc_density(bool valid, bool outside, real value) {
    real edge = valid ? -INFINITY : NAN;
    return valid & !outside ? value : edge;
}

// Carries a bad scale into the density as NaN, at no cost when the scale is the same for every particle.
INLINE real smc_log_scale(real scale) { return smc_positive(scale) ? log(scale) : NAN; }

INLINE real uniform_rng(Rng *rng, real low, real high) {
    return smc_checked(rng, isfinite(high - low) & (low <= high), low + (high - low) * smc_uniform(rng));
}
INLINE real uniform_lpdf(real x, real low, real high) {
    return smc_density(smc_positive(high - low) & !isnan(x), (x < low) | (x > high), -log(high - low));
}

INLINE real normal_rng(Rng *rng, real mu, real sd) {
    bool valid = (sd >= 0) & (sd < INFINITY);
    rng->invalid |= !valid;
    return mu + (valid ? sd : NAN) * smc_normal(rng);
}
INLINE real normal_lpdf(real x, real mu, real sd) {
    real z = (x - mu) * (1 / sd);
    return -0.5 * z * z - (SMC_HALF_LOG_TWO_PI + log(sd));
}

INLINE real lognormal_rng(Rng *rng, real mu, real sd) { return exp(normal_rng(rng, mu, sd)); }
INLINE real lognormal_lpdf(real x, real mu, real sd) {
    return smc_density(sd > 0, x <= 0, normal_lpdf(log(x), mu, sd) - log(x));
}

// A truncated normal's interval in standard deviations, mirrored so that it leans to the right: from a to a + width.
// Far out or narrow, distances are taken from `anchor`, the end at a, since mu + sd z would lose their digits.
typedef struct { real a, b, width, anchor, direction; } Interval;
#define SMC_NARROW ${1e-4 if double else 0.02}

INLINE Interval smc_interval(real mu, real sd, real low, real high) {
    real from = (low - mu) / sd, to = (high - mu) / sd;
    bool mirror = mu - low > high - mu;
    Interval interval = {mirror ? -to : from, mirror ? -from : to, (high - low) / sd, mirror ? high : low, mirror ? -1.0 : 1.0};
    return interval;
}

// P(Z > x) over the density at x, for x >= 0.
INLINE real smc_mills(real x) { return 1.2533141373155003 * smc_scaled_erfc(0.7071067811865476 * x); }
// -log P(Z > a + t | Z > a), given Mills's ratios at a and at a + t.
INLINE real smc_tail_fall(real a, real t, real mills, real mills_beyond) { return t * (a + 0.5 * t) - log(mills_beyond / mills); }

// By inversion. Over a narrow interval the log-density is a straight line.
INLINE real truncated_normal_rng(Rng *rng, real mu, real sd, real low, real high) {
    Interval range = smc_interval(mu, sd, low, high);
    real u = smc_uniform(rng), a = fabs(range.a), mills = smc_mills(a);
    real near = -smc_quantile(u * normal_cdf(-range.a, 0, 1) + (1 - u) * normal_cdf(-range.b, 0, 1));
    bool narrow = range.width < SMC_NARROW;
    real line = (range.a + 0.5 * range.width) * range.width;
    real fall = -log1p((1 - u) * expm1(-(narrow ? line : smc_tail_fall(a, range.width, mills, smc_mills(a + range.width)))));
    real t = 2 * fall * mills / (1 + sqrt(1 + 2 * fall * mills * mills));
    for (int k = 0; k < ${3 if double else 1}; k++) {
        real beyond = smc_mills(a + t);
        t -= (smc_tail_fall(a, t, mills, beyond) - fall) * beyond;
    }
    real offset = narrow ? (high - low) * (line > 1e-20 ? fall / line : 1 - u) : sd * t;
    real x = narrow | (range.a > 4) ? range.anchor + range.direction * offset : mu + range.direction * sd * near;
    return smc_checked(rng, smc_located(mu, sd) & (low < high), x < low ? low : x > high ? high : x);
}
INLINE real truncated_normal_lpdf(real x, real mu, real sd, real low, real high) {
    Interval range = smc_interval(mu, sd, low, high);
    real a = fabs(range.a), mills = smc_mills(a), width = range.width, line = (range.a + 0.5 * width) * width;
    bool narrow = (width < SMC_NARROW) & (line < 1), anchored = narrow | (range.a > 1);
    // The mass, as a multiple of the unnormalised density at the anchor or at mu.
    real straight = (high - low) * (line > 1e-20 ? -expm1(-line) / line : 1) * (1 + width * width * (1.0 / 12 - line * line / 720));
    real far = sd * mills * -expm1(-smc_tail_fall(a, width, mills, smc_mills(a + width)));
    real central = sd * 1.2533141373155003 * (erf(0.7071067811865476 * range.b) - erf(0.7071067811865476 * range.a));
    real t = range.direction * (x - (anchored ? range.anchor : mu)) * (1 / sd);
    real value = -t * ((anchored ? range.a : 0) + 0.5 * t) - log(narrow ? straight : anchored ? far : central);
    return smc_density(smc_located(mu, sd) & (low < high), (x < low) | (x > high), value);
}

INLINE real exponential_rng(Rng *rng, real rate) { return smc_checked(rng, smc_positive(rate), smc_exponential(rng) / rate); }
INLINE real exponential_lpdf(real x, real rate) { return smc_density(smc_positive(rate), x < 0, log(rate) - rate * x); }

// Marsaglia and Tsang (2000), for a shape of d + 1/3. The first test bounds the second so closely that the logarithms are
// seldom needed, except to reject.
${"SEPARATE" if pooled else "INLINE"} real smc_gamma_draw(Rng *rng, real d, real spread) {
    real value;
    int attempts = 0;
    bool accepted;
    do {
        real u, z = smc_normal_attempt(rng, &u), step = z * spread, base = 1 + step, excess = step * (3 + step * (3 + step));
        value = d * base * base * base;
        accepted = (1 - u) * min(base, 1) > 0.75 * d * (step * step) * (step * step)
                   || (base > 0) & (smc_log_positive(u) < 0.5 * z * z - smc_deviance(d, value, -d * excess));
    } while (!accepted & (++attempts < 255));
    return accepted ? value : d;
}

// A gamma draw is the result times exp(*log_factor), which would underflow for a small shape.
INLINE real smc_gamma_parts(Rng *rng, real shape, real *log_factor) {
    bool valid = smc_positive(shape);
    real raised = valid ? (shape < 1 ? shape + 1 : shape) : 1, d = raised - 1.0 / 3, value = smc_held(smc_gamma_draw(rng, d, 1 / sqrt(9 * d)));
    *log_factor = 0;
% if pooled:
    if (shape < 1) *log_factor = smc_log_positive(smc_fine_unit(smc_pooled_word())) * (1 / shape);
% else:
    u32 word = smc_attempt(rng).a;
    if (shape < 1) *log_factor = smc_log_positive(smc_fine_unit(word)) * (1 / shape);
% endif
    // The draw follows the shape as its normal score would. What that leaves out is in its density.
    real ratio = smc_held(log(value / d) * sqrt(d)) / sqrt(d);
    smc_note_draw(rng, raised * (ratio + log(d)) - d * exp(ratio) - smc_lgamma_positive(raised) - 0.5 * log(d));
    return smc_checked(rng, valid, smc_dual(value, smc_tangent(d * exp(ratio))));
}

INLINE real smc_log_gamma_rng(Rng *rng, real shape) {
    real log_factor, value = smc_gamma_parts(rng, shape, &log_factor);
    return log(value) + log_factor;
}

INLINE real gamma_rng(Rng *rng, real shape, real rate) {
    real log_factor, value = smc_gamma_parts(rng, shape, &log_factor);
    value = (shape < 1 ? value * exp(log_factor) : value) / rate;
    // Zero is off the support, so an underflow must not reach it.
    return smc_checked(rng, smc_positive(rate), value < SMC_SMALLEST ? SMC_SMALLEST : value);
}
INLINE real gamma_lpdf(real x, real shape, real rate) {
    real plain = shape * log(rate) - smc_lgamma_positive(shape) + smc_times_log(shape - 1, x) - rate * x;
    // For a large shape those terms cancel; this is the same density as a Poisson mass.
    real k = shape - 1, saddle = log(rate) - 0.5 * log(2 * SMC_PI * k) - smc_stirling_error(k)
                               - smc_deviance(k, rate * x, fma(-rate, x, k));
    return smc_density(smc_positive(shape) & smc_positive(rate), (x < 0) | (rate * x == INFINITY), shape > 10 ? saddle : plain);
}

INLINE real inv_gamma_rng(Rng *rng, real shape, real scale) { return 1 / gamma_rng(rng, shape, scale); }
INLINE real inv_gamma_lpdf(real x, real shape, real scale) {
    real value = gamma_lpdf(1 / x, shape, scale) - 2 * log(x);
    return smc_density(smc_positive(shape) & smc_positive(scale), (x <= 0) | (x == INFINITY), value);
}

INLINE real chi_square_rng(Rng *rng, real nu) { return gamma_rng(rng, 0.5 * nu, 0.5); }
INLINE real chi_square_lpdf(real x, real nu) { return gamma_lpdf(x, 0.5 * nu, 0.5); }

// lgamma(x + step) - lgamma(x), which keeps its digits when x is large.
INLINE real smc_log_rising(real x, real step) {
    real small = smc_lgamma_positive(x + step) - smc_lgamma_positive(x);
    real large = (x - 0.5) * log1p(step / x) + step * (log(x + step) - 1) + smc_stirling_error(x + step) - smc_stirling_error(x);
    return x < 1 ? small : large;
}
INLINE real lbeta(real a, real b) { return smc_lgamma_positive(a < b ? a : b) - smc_log_rising(a < b ? b : a, a < b ? a : b); }

INLINE real beta_rng(Rng *rng, real a, real b) {
    real first = smc_log_gamma_rng(rng, a), second = smc_log_gamma_rng(rng, b), x = inv_logit(first - second);
    return x < SMC_SMALLEST ? SMC_SMALLEST : x == 1 ? ${1 - 2.0 ** (-53 if double else -24)} : x;
}
INLINE real beta_lpdf(real x, real a, real b) {
    real plain = smc_times_log(a - 1, x) + smc_times_log1p(b - 1, -x) - lbeta(a, b);
    real k = a - 1, rest = b - 1, n = k + rest, excess = fma(-n, x, k);
    real saddle = log(n + 1) + 0.5 * log(n / (2 * SMC_PI * k * rest)) + smc_stirling_error(n) - smc_stirling_error(k)
                - smc_stirling_error(rest) - smc_deviance(k, n * x, excess) - smc_deviance(rest, n * (1 - x), -excess);
    return smc_density(smc_positive(a) & smc_positive(b), (x < 0) | (x > 1), (a > 10) & (b > 10) ? saddle : plain);
}

// Bailey's (1994) form of Box and Muller, which needs no rejection.
INLINE real student_t_rng(Rng *rng, real nu, real mu, real sd) {
    real radius = sqrt(nu * expm1(2 * smc_exponential(rng) / nu));
    return smc_checked(rng, smc_positive(nu) & smc_positive(sd), mu + sd * radius * cos(SMC_PI * smc_open_unit(smc_word(rng))));
}
INLINE real student_t_lpdf(real x, real nu, real mu, real sd) {
    real constant_part = smc_log_rising(0.5 * nu, 0.5) - 0.5 * smc_log_scale(SMC_PI * nu) - smc_log_scale(sd);
    real z = (x - mu) * (1 / (sd * sqrt(nu))), square = z * z, sum = 1 + square, log_sum = smc_log_positive(sum);
    // A large nu would magnify the rounding of the sum.
    real corrected = log_sum + (square - (sum - 1)) / sum;
    return constant_part - 0.5 * (nu + 1) * (sum < INFINITY ? (nu > 30 ? corrected : log_sum) : sum);
}

INLINE real fisher_f_rng(Rng *rng, real upper, real lower) {
    real first = smc_log_gamma_rng(rng, 0.5 * upper), second = smc_log_gamma_rng(rng, 0.5 * lower);
    return exp(first - second) * lower / upper;
}
INLINE real fisher_f_lpdf(real x, real upper, real lower) {
    real ratio = upper / lower, value = log(ratio) + smc_times_log(0.5 * upper - 1, ratio * x)
                                      - 0.5 * (upper + lower) * log1p(ratio * x) - lbeta(0.5 * upper, 0.5 * lower);
    return smc_density(smc_positive(upper) & smc_positive(lower), (x < 0) | (x == INFINITY), value);
}

INLINE real cauchy_rng(Rng *rng, real mu, real scale) {
    return smc_checked(rng, smc_positive(scale), mu + scale * tan(SMC_PI * (smc_uniform(rng) - 0.5)));
}
INLINE real cauchy_lpdf(real x, real mu, real scale) {
    real z = (x - mu) * (1 / scale);
    return -log1p(z * z) - smc_log_scale(SMC_PI * scale);
}

INLINE real double_exponential_rng(Rng *rng, real mu, real scale) {
    real centred = smc_uniform(rng) - 0.5;
    return smc_checked(rng, smc_positive(scale), mu + scale * copysign(smc_log_positive(1 - 2 * fabs(centred)), centred));
}
INLINE real double_exponential_lpdf(real x, real mu, real scale) { return -fabs(x - mu) * (1 / scale) - smc_log_scale(2 * scale); }
INLINE real laplace_rng(Rng *rng, real mu, real scale) { return double_exponential_rng(rng, mu, scale); }
INLINE real laplace_lpdf(real x, real mu, real scale) { return double_exponential_lpdf(x, mu, scale); }

INLINE real logistic_rng(Rng *rng, real mu, real scale) {
    return smc_checked(rng, smc_positive(scale), mu + scale * logit(smc_uniform(rng)));
}
INLINE real logistic_lpdf(real x, real mu, real scale) {
    real z = fabs(x - mu) / scale;
    return -z - 2 * log1p_exp(-z) - smc_log_scale(scale);
}

INLINE real weibull_rng(Rng *rng, real shape, real scale) {
    return smc_checked(rng, smc_positive(shape) & smc_positive(scale), scale * exp(log(smc_exponential(rng)) / shape));
}
INLINE real weibull_lpdf(real x, real shape, real scale) {
    real z = x / scale, value = log(shape / scale) + smc_times_log(shape - 1, z) - exp(shape * log(z));
    return smc_density(smc_positive(shape) & smc_positive(scale), (x < 0) | (x == INFINITY), value);
}

INLINE real gumbel_rng(Rng *rng, real mu, real scale) {
    return smc_checked(rng, smc_positive(scale), mu - scale * log(smc_exponential(rng)));
}
INLINE real gumbel_lpdf(real x, real mu, real scale) {
    real z = (x - mu) / scale;
    return smc_density(smc_positive(scale), z == -INFINITY, -z - exp(-z) - log(scale));
}

INLINE real levy_rng(Rng *rng, real mu, real scale) {
    real z = smc_quantile(0.5 * smc_uniform(rng));
    return smc_checked(rng, smc_positive(scale), mu + scale / (z * z));
}
INLINE real levy_lpdf(real x, real mu, real scale) {
    real value = 0.5 * log(scale) - SMC_HALF_LOG_TWO_PI - 1.5 * log(x - mu) - 0.5 * scale / (x - mu);
    return smc_density(smc_positive(scale), x <= mu, value);
}

INLINE real pareto_rng(Rng *rng, real minimum, real shape) {
    return smc_checked(rng, smc_positive(minimum) & smc_positive(shape), minimum * exp(smc_exponential(rng) / shape));
}
INLINE real pareto_lpdf(real x, real minimum, real shape) {
    real value = log(shape / minimum) - (shape + 1) * log(x / minimum);
    return smc_density(smc_positive(minimum) & smc_positive(shape), x < minimum, value);
}

// log(I0(x) exp(-x)), for x >= 0: by the power series, or the asymptotic one.
INLINE real smc_log_scaled_bessel(real x) {
    bool small = x < ${20 if double else 10};
    real step = small ? 0.25 * x * x : 0.125 / x, sum = 1;
    for (int k = ${40 if double else 20}; k > 0; k--) sum = 1 + sum * step * (small ? 1.0 / (k * k) : (2 * k - 1.0) * (2 * k - 1) / k);
    return log(sum) - (small ? x : 0.5 * log(2 * SMC_PI * x));
}
INLINE real von_mises_lpdf(real x, real mu, real kappa) {
    real half_chord = sin(0.5 * (x - mu));
    return (kappa >= 0) & (kappa < INFINITY) ? -2 * kappa * half_chord * half_chord - 2 * SMC_HALF_LOG_TWO_PI - smc_log_scaled_bessel(kappa) : NAN;
}
// Best and Fisher (1979), from a wrapped Cauchy. In half angles it keeps its digits at any kappa. The result is within pi of mu.
INLINE real von_mises_rng(Rng *rng, real mu, real kappa) {
    bool valid = (kappa >= 0) & (kappa < INFINITY), accepted;
    real k = valid ? smc_held(kappa) : 1, root = hypot(0.5, k), least = 0.5 + 0.25 / (root + k), width = sqrt(least / (least + 2 * k)), slope;
    int attempts = 0;
    do {
        Words words = smc_attempt(rng);
        slope = width * tan(SMC_PI * (smc_open_unit(words.a) - 0.5));
        real c = least + 2 * k * slope * slope / (1 + slope * slope);
        accepted = smc_open_unit(words.b) < c * exp(1 - c);
    } while (!accepted & (++attempts < 255));
    real angle = 2 * atan(slope);
    smc_note_draw(rng, von_mises_lpdf(angle, 0, kappa));
    return smc_checked(rng, valid, mu + angle);
}

INLINE real rayleigh_rng(Rng *rng, real scale) { return smc_checked(rng, smc_positive(scale), scale * sqrt(2 * smc_exponential(rng))); }
INLINE real rayleigh_lpdf(real x, real scale) {
    real z = x / scale;
    return smc_density(smc_positive(scale), (x < 0) | (x == INFINITY), log(z / scale) - 0.5 * z * z);
}

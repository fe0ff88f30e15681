## Branch-free maths for CPUs: a range reduction and a polynomial. docs/library.md gives the error bounds.
<%
    suffix = "" if double else "f"
    mantissa, bias = (52, 1023) if double else (23, 127)
    # Adding this rounds to an integer and leaves that integer in the low bits.
    rounder = 1.5 * 2**mantissa
    log_two = (0.6931471803691238, 1.9082149292705877e-10) if double else (0.693359375, -2.12194440e-4)
%>
% for name in "sqrt fabs floor ceil rint trunc".split():
PRIMITIVE real smc_${name}(real x) { return __builtin_${name}${suffix}(x); }
% endfor
PRIMITIVE real smc_fma(real a, real b, real c) { return __builtin_fma${suffix}(a, b, c); }
PRIMITIVE real smc_copysign(real x, real y) { return __builtin_copysign${suffix}(x, y); }
PRIMITIVE real smc_fmin(real x, real y) { return (y < x) | (x != x) ? y : x; }
PRIMITIVE real smc_fmax(real x, real y) { return (y > x) | (x != x) ? y : x; }
PRIMITIVE real smc_round(real x) { return smc_trunc(x + smc_copysign(${"0.49999999999999994" if double else "0.49999997"}, x)); }

// exp(x - k log 2) - 1
INLINE real smc_exp_reduced(real x, real k) {
    real r = x - k * ${log_two[0]};
    r = r - k * ${log_two[1]};
    return smc_fit_exp(r) * (r * r) + r;
}

// For arguments whose result is a normal number.
PRIMITIVE real smc_exp_moderate(real x) {
    real shifted = x * 1.4426950408889634 + ${rounder + bias};
    real scale = from_bits(to_bits(shifted) << ${mantissa});
    return smc_exp_reduced(x, shifted - ${rounder + bias}) * scale + scale;
}

PRIMITIVE real smc_exp(real x) {
    // Computing an underflow is slow, so the result is masked instead.
    bool vanishes = x < ${-745.2 if double else -104.0};
    x = x > ${710.0 if double else 89.0} ? ${710.0 if double else 89.0} : x;
    x = vanishes ? 0 : x;
    real shifted = x * 1.4426950408889634 + ${rounder + 2 * bias};
    // 2^k in two halves, so that overflow and subnormal results round as they should.
    real_bits first = (to_bits(shifted) << ${mantissa - 1}) & to_bits(INFINITY);
    real_bits second = vanishes ? 0 : (to_bits(shifted) << ${mantissa}) - first;
    return (smc_exp_reduced(x, shifted - ${rounder + 2 * bias}) * from_bits(first) + from_bits(first)) * from_bits(second);
}

// log(x) - scaled log 2, for a positive normal x.
INLINE real smc_log_scaled(real x, real scaled) {
    real_bits bits = to_bits(x) + (to_bits(1.0) - to_bits(0.7071067811865476));
    real k = from_bits((bits >> ${mantissa}) | to_bits(${float(2**mantissa)})) - (${float(2**mantissa + bias)} + scaled);
    real f = from_bits((bits & (((real_bits)1 << ${mantissa}) - 1)) + to_bits(0.7071067811865476)) - 1;
% if double:
    real s = f / (2 + f), square = s * s;
    return k * SMC_LOG_TWO + (f - s * (f - 2 * square * smc_fit_atanh(square)));
% else:
    return k * SMC_LOG_TWO + (smc_fit_log(f) * (f * f) + f);
% endif
}

PRIMITIVE real smc_log_positive(real x) { return smc_log_scaled(x, 0); }

PRIMITIVE real smc_log(real x) {
    bool tiny = x < SMC_SMALLEST;
    real result = smc_log_scaled(x * (tiny ? ${float(2**60)} : 1.0), tiny ? 60.0 : 0.0);
    real edge = x == 0 ? -INFINITY : NAN;
    result = x > 0 ? result : edge;
    return x == INFINITY ? x : result;
}

PRIMITIVE real smc_log1p(real x) {
    real sum = 1 + x, lost = (x - (sum - 1)) / sum;
    return smc_log(sum) + (smc_fabs(lost) < 1 ? lost : 0);
}

PRIMITIVE real smc_expm1(real x) {
    real near = smc_exp_reduced(x, 0), far = smc_exp(x) - 1;
    return smc_fabs(x) < 0.3466 ? near : far;
}

PRIMITIVE real smc_exp2(real x) {
    real whole = smc_rint(x < -2000 ? -2000 : x > 2000 ? 2000 : x), part = smc_fabs(x) > 2000 ? 0 : x - whole;
    whole = whole < ${-2 * bias + 2} ? ${-2 * bias + 2} : whole > ${2 * bias} ? ${2 * bias} : whole;
    real low = smc_floor(0.5 * whole);
    real first = from_bits(to_bits(low + ${rounder + bias}) << ${mantissa});
    real second = from_bits(to_bits(whole - low + ${rounder + bias}) << ${mantissa});
    return (1 + smc_exp_reduced(part * SMC_LOG_TWO, 0)) * first * second;
}

PRIMITIVE real smc_pow(real x, real y) {
    real size = smc_fabs(x), result = smc_exp(y * smc_log(size));
    bool whole = smc_rint(y) == y, odd = whole & (smc_rint(0.5 * y) != 0.5 * y);
    result = size == 1 ? 1 : result;
    result = odd ? smc_copysign(result, x) : result;
    result = (x < 0) & !whole & (size < INFINITY) ? NAN : result;
    return y == 0 ? 1 : result;
}

PRIMITIVE real smc_fmod(real x, real y) {
    real size = smc_fabs(x), period = smc_fabs(y), turns = smc_floor(size / period), rest = smc_fma(-turns, period, size);
    // The quotient may have rounded up to a whole number.
    rest = rest < 0 ? smc_fma(1 - turns, period, size) : rest;
    return size < period ? x : turns < ${float(2 ** (mantissa - 3))} ? smc_copysign(rest, x) : NAN;
}

PRIMITIVE real smc_atan2(real y, real x) {
    real across = smc_fabs(x), up = smc_fabs(y);
    real ratio = (up < across ? up : across) / (up < across ? across : up);
    ratio = up == across ? (up == 0 ? 0 : 1) : ratio;
    bool upper = ratio > 0.41421356237309503;
    real r = (upper ? ratio - 1 : ratio) / (upper ? ratio + 1 : 1), square = r * r;
    real angle = smc_fit_atan(square) * square * r + r + (upper ? SMC_PI / 4 : 0);
    angle = up > across ? SMC_PI / 2 - angle : angle;
    return smc_copysign((signed_bits)to_bits(x) < 0 ? SMC_PI - angle : angle, y);
}

PRIMITIVE real smc_atan(real x) { return smc_atan2(x, 1); }
PRIMITIVE real smc_asin(real x) { return smc_atan2(x, smc_sqrt((1 - x) * (1 + x))); }
PRIMITIVE real smc_acos(real x) { return smc_atan2(smc_sqrt((1 - x) * (1 + x)), x); }
PRIMITIVE real smc_atanh(real x) { return smc_copysign(0.5 * smc_log1p(2 * smc_fabs(x) / (1 - smc_fabs(x))), x); }

PRIMITIVE real smc_tanh(real x) {
    real fall = smc_expm1(-2 * smc_fabs(x));
    return smc_copysign(fall / (2 + fall), x);
}

PRIMITIVE real smc_sinh(real x) {
    real root = smc_exp(0.5 * smc_fabs(x));
    return smc_copysign(0.5 * root * root * smc_expm1(-2 * smc_fabs(x)), x);
}

PRIMITIVE real smc_cosh(real x) {
    real root = smc_exp(0.5 * smc_fabs(x)), halved = 0.5 * root * root;
    return halved + 0.25 / halved;
}

PRIMITIVE real smc_hypot(real x, real y) {
    real a = smc_fabs(x), b = smc_fabs(y), large = a > b ? a : b, ratio = (a > b ? b : a) / large;
    real result = large * smc_sqrt(1 + ratio * ratio);
    return (a == INFINITY) | (b == INFINITY) ? INFINITY : a + b == 0 ? 0 : result;
}

// Beyond this, one more than a square is the square.
#define SMC_HUGE ${2.0**27 if double else 2.0**13}

PRIMITIVE real smc_asinh(real x) {
    real size = smc_fabs(x), small = size < SMC_HUGE ? size : 0, rise = small * small / (1 + smc_sqrt(1 + small * small));
    return smc_copysign(smc_log1p(size + rise) + (size < SMC_HUGE ? 0 : SMC_LOG_TWO - 1 / size), x);
}

PRIMITIVE real smc_acosh(real x) {
    real above = x - 1, root = smc_sqrt(x < SMC_HUGE ? above * (x + 1) : 0);
    return x < 1 ? NAN : smc_log1p(above + root) + (x < SMC_HUGE ? 0 : SMC_LOG_TWO);
}

PRIMITIVE real smc_cbrt(real x) {
    real size = smc_fabs(x), root = smc_exp(smc_log(size) / 3);
    // One step of Newton's method restores the digits that a large logarithm loses.
    root += (size / (root * root) - root) / 3;
    return (size > 0) & (size < INFINITY) ? smc_copysign(root, x) : x;
}

## <math.h>, <float.h>, <limits.h> and OpenCL's scalar built-ins. Each works in the run's precision.
<%
    import math
    import numpy as np
    unary = "exp log sqrt fabs floor ceil rint round trunc log1p expm1 exp2 sin cos tan atan sinh cosh tanh asin acos asinh acosh atanh cbrt"
    constants = {"E": math.e, "LOG2E": 1 / math.log(2), "LOG10E": math.log10(math.e), "LN2": math.log(2), "LN10": math.log(10),
                 "PI": math.pi, "PI_2": math.pi / 2, "PI_4": math.pi / 4, "1_PI": 1 / math.pi, "2_PI": 2 / math.pi,
                 "2_SQRTPI": 2 / math.pi**0.5, "SQRT2": 2**0.5, "SQRT1_2": 0.5**0.5}
    limits = {"CHAR": 8, "SCHAR": 8, "SHRT": 16, "INT": 32, "LONG": 64, "LLONG": 64, "INT8": 8, "INT16": 16, "INT32": 32, "INT64": 64}
    # Whole exponents below 2^bits are multiplied out.
    bits = 10 if double else 7
%>
% for name, value in constants.items():
#define M_${name} ${value}
#define M_${name}_F ${value}f
% endfor
% for name, size in limits.items():
#define ${name}_MAX ${2 ** (size - 1) - 1}
#define ${name}_MIN (-${2 ** (size - 1) - 1} - 1)
#define U${name}_MAX ${2**size - 1}${"u" * (size >= 32)}
% endfor
% for name, kind, about in (("FLT", "float", np.finfo(np.float32)), ("DBL", "double", np.finfo(np.float64))):
% for limit, value in (("MAX", about.max), ("MIN", about.tiny), ("EPSILON", about.eps)):
## Built from whole numbers, because a literal follows the run's precision.
<% fraction, power = math.frexp(float(value)) %>\
#define ${name}_${limit} ((${kind})${int(fraction * 2**53)}l / ${2**52}l ${"".join(f" {'*' if power > 0 else '/'} {2 ** min(60, abs(power - 1) - done)}l" for done in range(0, abs(power - 1), 60))})
% endfor
#define ${name}_DIG ${about.precision}
#define ${name}_MANT_DIG ${about.nmant + 1}
#define ${name}_MAX_EXP ${about.maxexp}
#define ${name}_MIN_EXP (${about.minexp + 1})
% endfor
#define CHAR_BIT 8
#define MAXFLOAT FLT_MAX
#define HUGE_VAL INFINITY
#define HUGE_VALF INFINITY

% for name in unary.split():
INLINE real ${name}(real x) { return smc_${name}(x); }
% endfor
% for name in "atan2 fmin fmax fmod hypot copysign".split():
INLINE real ${name}(real x, real y) { return smc_${name}(x, y); }
% endfor
INLINE real fma(real a, real b, real c) { return smc_fma(a, b, c); }

INLINE bool isnan(real x) { return x != x; }
INLINE bool isinf(real x) { return fabs(x) == INFINITY; }
INLINE bool isfinite(real x) { return fabs(x) < INFINITY; }
INLINE bool isnormal(real x) { return isfinite(x) & (fabs(x) >= SMC_SMALLEST); }
INLINE bool signbit(real x) { return copysign(1, x) < 0; }
INLINE bool smc_real_is_missing(real x) { return isnan(x) | (x == MISSING); }
% for name, test in dict(greater="x > y", greaterequal="x >= y", less="x < y", lessequal="x <= y", equal="x == y", notequal="x != y", lessgreater="(x < y) | (x > y)", unordered="isnan(x) | isnan(y)", ordered="!isunordered(x, y)").items():
INLINE bool is${name}(real x, real y) { return ${test}; }
% endfor

INLINE real smc_multiplied_out(real x, real y) {
    int count = (int)fabs(y);
    real product = 1;
% for bit in range(bits):
    product *= count & ${2**bit} ? x : 1;
    x *= x;
% endfor
    return y < 0 ? 1 / product : product;
}

// A whole power is exact if its result can be. For other bases the roundings of a long product would add up.
INLINE real pow(real x, real y) {
    bool whole = (rint(y) == y) & (fabs(y) < ${2**bits});
    real general = y == 0.5 ? (x == -INFINITY ? INFINITY : fabs(sqrt(x))) : smc_pow(x, y);
    real square = x * x, low = (fabs(y) >= 2 ? square : 1) * (fabs(y) == 4 ? square : (fabs(y) == 1) | (fabs(y) == 3) ? x : 1);
    if (whole & (y >= 0) & (y <= 4)) return low;
    if (!whole) return general;
    return fabs(y) <= 4 ? 1 / low : fma(x, x, -square) == 0 ? smc_multiplied_out(x, y) : general;
}

## Beside a power of the base, the logarithm is taken of the ratio to that power.
% for base, most, power in ((2, 1022 if double else 126, "exp2(k)"), (10, 307 if double else 37, "smc_multiplied_out(10, k)")):
INLINE real log${base}(real x) {
    real rough = log(x) / ${math.log(base)}, k = rint(rough), power = ${power};
    return (fabs(rough - k) < 0.001) & (fabs(k) <= ${most}) ? k + log1p((x - power) / power) / ${math.log(base)} : rough;
}
% endfor

INLINE real exp10(real x) { return pow(10, x); }
INLINE real pown(real x, int n) { return pow(x, n); }
INLINE real powr(real x, real y) { return x < 0 ? NAN : pow(x, y); }
INLINE real rootn(real x, int n) { return n % 2 ? copysign(pow(fabs(x), 1.0 / n), x) : pow(x, 1.0 / n); }
INLINE real rsqrt(real x) { return 1 / sqrt(x); }
INLINE real recip(real x) { return 1 / x; }
INLINE real divide(real x, real y) { return x / y; }
INLINE real mad(real a, real b, real c) { return a * b + c; }
INLINE real fdim(real x, real y) { return x <= y ? 0 : x - y; }
INLINE real maxmag(real x, real y) { return fabs(x) > fabs(y) ? x : fabs(y) > fabs(x) ? y : fmax(x, y); }
INLINE real minmag(real x, real y) { return fabs(x) < fabs(y) ? x : fabs(y) < fabs(x) ? y : fmin(x, y); }
INLINE real remainder(real x, real y) { return isinf(y) ? x : fma(-rint(x / y), y, x); }
INLINE real nearbyint(real x) { return rint(x); }
% for prefix in ("l", "ll"):
INLINE long ${prefix}round(real x) { return round(x); }
INLINE long ${prefix}rint(real x) { return rint(x); }
INLINE long ${prefix}abs(long x) { return abs(x); }
% endfor
INLINE real ldexp(real x, int k) { return x * exp2(k / 2) * exp2(k - k / 2); }
INLINE real scalbn(real x, int k) { return ldexp(x, k); }
INLINE real logb(real x) {
    real k = floor(log2(fabs(x)));
    return exp2(k) > fabs(x) ? k - 1 : k;
}
INLINE int ilogb(real x) { return logb(x); }
INLINE real frexp(real x, int *k) {
    *k = (x == 0) | !isfinite(x) ? 0 : ilogb(x) + 1;
    return ldexp(x, -*k);
}
INLINE real modf(real x, real *whole) {
    *whole = trunc(x);
    return isinf(x) ? 0 : x - *whole;
}
INLINE real fract(real x, real *whole) {
    *whole = floor(x);
    return min(x - *whole, ${1 - 2.0 ** (-53 if double else -24)});
}
INLINE real nextafter(real x, real y) {
    real moved = x == 0 ? copysign(from_bits(1), y) : from_bits(to_bits(x) + ((x < y) == (x > 0) ? 1 : -1));
    return isunordered(x, y) ? NAN : x == y ? y : moved;
}
INLINE real sincos(real x, real *cosine) {
    *cosine = cos(x);
    return sin(x);
}
INLINE real sinpi(real x) { return sin(SMC_PI * (x - rint(x))) * (1 - 2 * fabs(remainder(rint(x), 2))); }
INLINE real cospi(real x) { return sinpi(0.5 - fabs(remainder(x, 2))); }
INLINE real tanpi(real x) { return sinpi(x) / cospi(x); }
% for name in ("asin", "acos", "atan"):
INLINE real ${name}pi(real x) { return ${name}(x) / SMC_PI; }
% endfor
INLINE real atan2pi(real y, real x) { return atan2(y, x) / SMC_PI; }
INLINE real degrees(real x) { return x * ${180 / math.pi}; }
INLINE real radians(real x) { return x * ${math.pi / 180}; }
INLINE real sign(real x) { return x > 0 ? 1 : x < 0 ? -1 : 0; }
INLINE real step(real edge, real x) { return x < edge ? 0 : 1; }
INLINE real mix(real x, real y, real share) { return x + (y - x) * share; }
INLINE real smoothstep(real low, real high, real x) {
    real share = clamp((x - low) / (high - low), 0, 1);
    return share * share * (3 - 2 * share);
}

INLINE int popcount(u64 bits) {
    bits = (bits & 0x5555555555555555) + (bits >> 1 & 0x5555555555555555);
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return (bits + (bits >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56;
}
INLINE int clz(u32 bits) {
    for (int shift = 1; shift < 32; shift *= 2) bits |= bits >> shift;
    return 32 - popcount(bits);
}
INLINE u32 rotate(u32 bits, u32 by) { return bits << by | bits >> (32 - by); }
INLINE u32 mul_hi(u32 a, u32 b) { return multiply_high32(a, b); }
INLINE int mul24(int a, int b) { return a * b; }
INLINE int mad24(int a, int b, int c) { return a * b + c; }
INLINE u32 abs_diff(int a, int b) { return abs((long)a - b); }
INLINE int hadd(int a, int b) { return (long)a + b >> 1; }
INLINE int add_sat(int a, int b) { return clamp((long)a + b, INT_MIN, INT_MAX); }
INLINE int sub_sat(int a, int b) { return clamp((long)a - b, INT_MIN, INT_MAX); }

## For memset, memcpy and memmove.
% for kind in ("real", "int"):
INLINE void smc_clear_${kind}s(${kind} *target, int count) { for (int k = 0; k < count; k++) target[k] = 0; }
INLINE void smc_copy_${kind}s(${kind} *target, const ${kind} *source, int count) {
    if (target > source) for (int k = count - 1; k >= 0; k--) target[k] = source[k];
    else for (int k = 0; k < count; k++) target[k] = source[k];
}
% endfor

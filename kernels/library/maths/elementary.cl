## C's maths functions on `real`. A GPU keeps its built-ins. On a CPU those are scalar calls that stop a loop
## from vectorising, so the common ones are replaced.
<%
    unary = """exp log sqrt fabs floor ceil rint round trunc log1p expm1 exp2 log2 log10 sin cos tan atan
        sinh cosh tanh asin acos asinh acosh atanh cbrt""".split()
    binary = "pow atan2 fmin fmax fmod hypot copysign".split()
    replaced = unary + binary
    if gpu:
        replaced = [] if double else ["sin", "cos", "tan"]
%>
// As reals: a header's own would be doubles.
% for name, value in {"PI": 3.141592653589793, "E": 2.718281828459045, "LN2": 0.6931471805599453, "SQRT2": 1.4142135623730951}.items():
#undef M_${name}
#define M_${name} ${value}
% endfor
#define SMC_PI 3.141592653589793
#define SMC_LOG_TWO 0.6931471805599453
#define SMC_HALF_LOG_TWO_PI 0.9189385332046728
#define SMC_SMALLEST ${"2.2250738585072014e-308" if double else "1.17549435e-38"}

% for name, terms in coefficients.items():
INLINE real smc_fit_${name}(real x) {
% if len(terms) < 5:
    real sum = ${terms[-1]};
% for term in terms[-2::-1]:
    sum = sum * x + ${term};
% endfor
    return sum;
% else:
## Even and odd terms apart: two short chains of dependent operations instead of one long one.
    real square = x * x, even = ${terms[0::2][-1]}, odd = ${terms[1::2][-1]};
% for part, chain in (("even", terms[0::2]), ("odd", terms[1::2])):
% for term in chain[-2::-1]:
    ${part} = ${part} * square + ${term};
% endfor
% endfor
    return odd * x + even;
% endif
}
% endfor

% for name in unary:
% if name not in replaced:
INLINE real smc_${name}(real x) { return ${name}(x); }
% endif
% endfor
% for name in binary:
% if name not in replaced:
INLINE real smc_${name}(real x, real y) { return ${name}(x, y); }
% endif
% endfor

% if gpu:
INLINE real smc_fma(real a, real b, real c) { return fma(a, b, c); }
INLINE real smc_log_positive(real x) { return log(x); }
INLINE real smc_exp_moderate(real x) { return exp(x); }
% else:
<%include file="/library/maths/vectorised.cl"/>
% endif
% if "sin" in replaced:
<%include file="/library/maths/sines.cl"/>
% endif

% for name in unary + binary + ["fma"]:
#undef ${name}
#define ${name} smc_${name}
% endfor

// OpenCL C lacks C's names for floats. Here they too follow the run's precision.
% for name in unary + binary + "fma lgamma tgamma erf erfc".split():
#undef ${name}f
#define ${name}f(...) smc_${name}(__VA_ARGS__)
% endfor

// The same on every back end, for integers and reals alike.
% for name in "isnan isinf isfinite min max abs clamp".split():
#undef ${name}
% endfor
INLINE bool smc_isnan(real x) { return x != x; }
INLINE bool smc_isinf(real x) { return fabs(x) == INFINITY; }
INLINE bool smc_isfinite(real x) { return fabs(x) < INFINITY; }
#define isnan smc_isnan
#define isinf smc_isinf
#define isfinite smc_isfinite
#define is_missing(x) (smc_isnan(x) | ((x) == MISSING))
% if dialect == "cuda":
template <class A, class B> INLINE auto smc_min(A a, B b) -> decltype(a + b) { return b < a ? b : a; }
template <class A, class B> INLINE auto smc_max(A a, B b) -> decltype(a + b) { return b > a ? b : a; }
template <class A> INLINE A smc_abs(A a) { return a < 0 ? -a : a; }
#define min smc_min
#define max smc_max
#define abs smc_abs
% else:
// Temporaries, because an argument may be a random draw.
#define min(a, b) ({ __auto_type left_ = (a); __auto_type right_ = (b); right_ < left_ ? right_ : left_; })
#define max(a, b) ({ __auto_type left_ = (a); __auto_type right_ = (b); right_ > left_ ? right_ : left_; })
#define abs(a) ({ __auto_type value_ = (a); value_ < 0 ? -value_ : value_; })
% endif
#define clamp(x, low, high) min(max(x, low), high)

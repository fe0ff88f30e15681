## The maths that the rest is built on. A GPU keeps its built-ins. On a CPU those are scalar calls that stop a loop
## from vectorising, so the common ones are replaced.
<%
    unary = """exp log sqrt fabs floor ceil rint round trunc log1p expm1 exp2 sin cos tan atan
        sinh cosh tanh asin acos asinh acosh atanh cbrt""".split()
    binary = "pow atan2 fmin fmax fmod hypot copysign".split()
    replaced = unary + binary
    if gpu:
        replaced = [] if double else ["sin", "cos", "tan"]
%>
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
PRIMITIVE real smc_${name}(real x) { return ${name}(x); }
% endif
% endfor
% for name in binary:
% if name not in replaced:
PRIMITIVE real smc_${name}(real x, real y) { return ${name}(x, y); }
% endif
% endfor

% if gpu:
PRIMITIVE real smc_fma(real a, real b, real c) { return fma(a, b, c); }
PRIMITIVE real smc_log_positive(real x) { return log(x); }
PRIMITIVE real smc_exp_moderate(real x) { return exp(x); }
% else:
<%include file="/library/maths/vectorised.cl"/>
% endif
% if "sin" in replaced:
<%include file="/library/maths/sines.cl"/>
% endif

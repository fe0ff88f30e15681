## Derivatives, for the functions that the compiler does not look into, and for those whose special cases would mislead it.
## NAME_slopeK is the derivative in argument K, given the arguments and then the value y. All else follows from these.
<%
    of_x = {
        "smc_exp smc_exp_moderate": "y", "smc_log smc_log_positive": "1 / x", "smc_sqrt": "0.5 / y", "smc_fabs": "sign(x)",
        "smc_log1p": "1 / (1 + x)", "smc_expm1": "y + 1", "smc_exp2": "y * M_LN2", "log2": "M_LOG2E / x", "log10": "M_LOG10E / x",
        "smc_sin": "cos(x)", "smc_cos": "-sin(x)", "smc_tan": "1 + y * y", "smc_atan": "1 / (1 + x * x)",
        "smc_asin": "rsqrt((1 - x) * (1 + x))", "smc_acos": "-rsqrt((1 - x) * (1 + x))", "smc_sinh": "cosh(x)", "smc_cosh": "sinh(x)",
        "smc_tanh": "(1 - y) * (1 + y)", "smc_asinh": "1 / hypot(x, 1)", "smc_acosh": "rsqrt((x - 1) * (x + 1))",
        "smc_atanh": "1 / ((1 - x) * (1 + x))", "smc_cbrt": "1 / (3 * y * y)", "smc_lgamma_positive": "smc_digamma_positive(x)",
        "lgamma": "digamma(x)", "tgamma": "y * digamma(x)", "erf": "M_2_SQRTPI * exp(-x * x)", "erfc": "-M_2_SQRTPI * exp(-x * x)",
        "smc_quantile": "exp(0.5 * y * y + SMC_HALF_LOG_TWO_PI)", "inv_logit": "y * (1 - y)", "log1p_exp": "inv_logit(x)",
        "sinpi": "SMC_PI * cospi(x)", "cospi": "-SMC_PI * sinpi(x)",
    }
    # At an infinite bound the density is zero, and so is its product with the bound.
    at_bound = "(isfinite({0}) ? {1} * exp(truncated_normal_lpdf({0}, mu, sd, low, high)) : 0)".format
    density, hazard = "exp(normal_lpdf(x, mu, sd))", "exp(normal_lpdf(x, mu, sd) - y)"
    of_several = {
        "pow(a, b)": ("b == 0 ? 0 : b * pow(a, b - 1)", "y == 0 ? 0 : y * log(a)"),
        "smc_atan2(a, b)": ("b / (a * a + b * b)", "-a / (a * a + b * b)"),
        "smc_fmin(a, b)": ("y == a", "y != a"),
        "smc_fmax(a, b)": ("y == a", "y != a"),
        "smc_fmod(a, b)": ("1", "rint((y - a) / b)"),
        "smc_hypot(a, b)": ("y == 0 ? 0 : a / y", "y == 0 ? 0 : b / y"),
        "smc_copysign(a, b)": ("sign(a) * copysign(1, b)",),
        "smc_fma(a, b, c)": ("b", "a", "1"),
        "log_sum_exp(a, b)": ("a == -INFINITY ? 0 : exp(a - y)", "b == -INFINITY ? 0 : exp(b - y)"),
        "smc_times_log(a, b)": ("log(b)", "a == 0 ? 0 : a / b"),
        "smc_times_log1p(a, b)": ("log1p(b)", "a == 0 ? 0 : a / (1 + b)"),
        "normal_cdf(x, mu, sd)": (density, f"-{density}", f"isinf(x) ? 0 : (mu - x) / sd * {density}"),
        "normal_lcdf(x, mu, sd)": (hazard, f"-{hazard}", f"isinf(x) ? 0 : (mu - x) / sd * {hazard}"),
        "truncated_normal_lpdf(x, mu, sd, low, high)": (
            "(mu - x) / sd / sd",
            f"(x - mu) / sd / sd - {at_bound('low', 1)} + {at_bound('high', 1)}",
            f"(pow((x - mu) / sd, 2) - 1 - {at_bound('low', '(low - mu)')} + {at_bound('high', '(high - mu)')}) / sd",
            at_bound("low", 1),
            at_bound("high", -1),
        ),
    }
    rules = {f"{name}(x)": (slope,) for names, slope in of_x.items() for name in names.split()} | of_several
%>
% for call, slopes in rules.items():
<% name, arguments = call.rstrip(")").split("(") %>\
% for place, slope in enumerate(slopes):
INLINE real ${name}_slope${place}(${", ".join(f"real {argument}" for argument in [*arguments.split(", "), "y"])}) { return ${slope}; }
% endfor
% endfor

## The vectors that compiled models run on, in the notation that GCC and Clang share. A mask is as wide as a real.
<%
    real, mask = ("f64", "i64") if double else ("f32", "int")
    kinds = {"bool": mask, "i32": "int", "u32": "u32", "i64": "i64", "u64": "u64", "f32": "float", "f64": "double"}
    per_register = 4 if double else 8
%>
// Clang splits a wide vector over two registers, which hides latency. GCC would take its comparisons apart.
#if defined(__clang__)
#define VECTOR_LANES ${width}
#elif defined(__AVX2__)
#define VECTOR_LANES ${width // 2}
#else
#define VECTOR_LANES ${width // 4}
#endif
% for lanes in (width, width // 2, width // 4):
#if VECTOR_LANES == ${lanes}
#define LISTED(item, a, b) {${", ".join(f"item({lane}, a, b)" for lane in range(lanes))}}
#endif
% endfor
#define ITEM_NUMBER(lane, a, b) lane
#define ITEM_SAME(lane, a, b) a
#define ITEM_AT(lane, base, index) (base)[(index)[lane]]
#define ITEM_OWN(lane, base, index) (base)[(index)[lane]][lane]
#define ITEM_OF(lane, function, x) function((x)[lane])

% for kind, scalar in kinds.items():
typedef ${scalar} vector_${kind} __attribute__((vector_size(VECTOR_LANES * sizeof(${scalar}))));
typedef vector_${kind} loose_${kind} __attribute__((aligned(4), may_alias));
% endfor
#define CONVERT(kind, x) __builtin_convertvector(x, vector_##kind)
// A CPU has one address space, so the casts lose nothing.
#define LOAD(kind, address) (*(const loose_##kind *)(size_t)(address))
#define STORE(kind, address, x) (*(loose_##kind *)(size_t)(address) = (x))
// Lane by lane, because the instruction for this is slow on many processors.
#define GATHER(kind, base, index) ((vector_##kind)LISTED(ITEM_AT, base, index))
#define GATHER_OWN(kind, base, index) ((vector_##kind)LISTED(ITEM_OWN, base, index))
#define LANE_NUMBERS ((vector_i32)LISTED(ITEM_NUMBER, 0, 0))
#define EACH_ACTIVE(mask) ROLLED for (int lane = 0; lane < VECTOR_LANES; lane++) if ((mask)[lane])

% for kind, scalar in kinds.items():
<% bits = "bool" if kind == "bool" else f"i{kind[1:]}" %>\
INLINE vector_${kind} spread_${kind}(${"bool" if kind == "bool" else scalar} x) { return (vector_${kind})LISTED(ITEM_SAME, ${f"-({scalar})x" if kind == "bool" else "x"}, 0); }
INLINE vector_${kind} choose_${kind}(vector_bool mask, vector_${kind} a, vector_${kind} b) {
    vector_${bits} first = CONVERT(${bits}, mask);
    return (vector_${kind})((first & (vector_${bits})a) | (~first & (vector_${bits})b));
}
% if kind[0] in "iu":
INLINE vector_${kind} min_${kind}(vector_${kind} a, vector_${kind} b) { return (a & (vector_${kind})(a < b)) | (b & ~(vector_${kind})(a < b)); }
INLINE vector_${kind} max_${kind}(vector_${kind} a, vector_${kind} b) { return (a & (vector_${kind})(a > b)) | (b & ~(vector_${kind})(a > b)); }
% endif
% endfor

INLINE vector_bool lanes_below(int count) { return CONVERT(bool, LANE_NUMBERS < spread_i32(count)); }

INLINE real sum_of(vector_bool mask, vector_${real} x) {
    real sum = 0;
    x = choose_${real}(mask, x, spread_${real}(0));
    for (int lane = 0; lane < VECTOR_LANES; lane++) sum += x[lane];
    return sum;
}

INLINE vector_${real} smc_copysign_lanes(vector_${real} x, vector_${real} y) {
    vector_bool top = (vector_bool)spread_${real}(-0.0);
    return (vector_${real})(((vector_bool)x & ~top) | ((vector_bool)y & top));
}
INLINE vector_${real} smc_fabs_lanes(vector_${real} x) { return smc_copysign_lanes(x, spread_${real}(0)); }

<%
    suffix = "pd256" if double else "ps256"
    calls = {"sqrt": f"sqrt{suffix}(a)", "fma": f"vfmadd{suffix}(a, b, c)"}
    calls |= {name: f"round{suffix}(a, {mode})" for mode, name in enumerate(("rint", "floor", "ceil", "trunc"), 8)}
%>\
#if defined(__AVX2__) && defined(__FMA__)
typedef real Register __attribute__((vector_size(32)));
typedef union { vector_${real} whole; Register parts[VECTOR_LANES / ${per_register}]; } Registers;

INLINE bool any_of(vector_bool mask) {
    Registers all = {(vector_${real})mask};
    int found = 0;
    UNROLL for (int k = 0; k < VECTOR_LANES / ${per_register}; k++) found |= __builtin_ia32_movmsk${suffix}(all.parts[k]);
    return found;
}
% for name, call in calls.items():
<% names = "abc" if name == "fma" else "a" %>\
INLINE vector_${real} smc_${name}_lanes(${", ".join(f"vector_{real} {each}_lanes" for each in names)}) {
    Registers ${", ".join(f"{each}_all = {{{each}_lanes}}" for each in names)};
    UNROLL for (int k = 0; k < VECTOR_LANES / ${per_register}; k++) {
        Register ${", ".join(f"{each} = {each}_all.parts[k]" for each in names)};
        a_all.parts[k] = __builtin_ia32_${call};
    }
    return a_all.whole;
}
% endfor
#else
INLINE bool any_of(vector_bool mask) {
    signed_bits found = 0;
    UNROLL for (int lane = 0; lane < VECTOR_LANES; lane++) found |= mask[lane];
    return found;
}
% for name in ("sqrt", "rint", "floor", "ceil", "trunc"):
INLINE vector_${real} smc_${name}_lanes(vector_${real} x) { return (vector_${real})LISTED(ITEM_OF, smc_${name}, x); }
% endfor
INLINE vector_${real} smc_fma_lanes(vector_${real} a, vector_${real} b, vector_${real} c) {
    UNROLL for (int lane = 0; lane < VECTOR_LANES; lane++) a[lane] = smc_fma(a[lane], b[lane], c[lane]);
    return a;
}
#endif

## What every kernel starts with. A model's own calls go through library.cl and the compiler instead.
<%include file="/dialects/${dialect}.cl"/>
<%include file="/dialects/team.cl"/>
<%include file="/library/words.cl"/>
<%include file="/library/maths/elementary.cl"/>
<%include file="/library/maths/sums.cl"/>
<%include file="/library/generators.cl"/>
% if vectors:
<%include file="/dialects/vectors.cl"/>
% endif
<%include file="/library/streams.cl"/>
<%! from gpusmc.language.faults import Report %>
${enumeration(Report, "FAULT_")}

// The first fault of a model is left at the head of the int tables, where the host looks for it.
APART void smc_report(GLOBAL const int *tables, int site, int row, int particle, int value, int size) {
    GLOBAL int *report = (GLOBAL int *)tables;
    if (swap_if_zero(report + FAULT_SITE, site) == 0) {
        report[FAULT_ROW] = row;
        report[FAULT_PARTICLE] = particle;
        report[FAULT_VALUE] = value;
        report[FAULT_SIZE] = size;
    }
}

// A large array of the compiler's, in this team's share of a buffer of 8-byte words.
#define SCRATCH(first, length) (scratch + ${"(size_t)(first) * VECTOR_LANES" if vectors else "(size_t)(first) * LANES + (size_t)LANE * (length)"})

% for name in "exp log fabs rint isnan isfinite".split():
#undef ${name}
#define ${name} smc_${name}
% endfor
INLINE bool isnan(real x) { return x != x; }
INLINE bool isfinite(real x) { return fabs(x) < INFINITY; }
INLINE real inv_logit(real x) { return 1 / (1 + exp(-x)); }
#undef clamp
#define clamp(x, low, high) LEAST(GREATEST(x, low), high)

## What every kernel that runs a model starts with.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%!
    from gpusmc.runs.rows import SCHEDULE

    def number(value):
        return repr(value).replace("inf", "INFINITY")
%>
<%include file="/library/engine.cl"/>
#define TABLES ${compiler.attr.TABLES}

typedef struct { ${"; ".join(compiler.attr.INPUTS.split(", "))}; } Inputs;
#define UNPACKED(inputs) ${", ".join(f"(inputs).{argument.split()[-1].lstrip('*')}" for argument in compiler.attr.INPUTS.split(", "))}

// Each row has a record, and its schedule says which further records its sub-steps use.
typedef struct { int ${", ".join(SCHEDULE.names)}; } Schedule;

INLINE Schedule schedule_at(GLOBAL const int *schedule, int record) {
    Schedule entry = {${", ".join(f"schedule[{len(SCHEDULE)} * record + {place}]" for place in range(len(SCHEDULE)))}};
    return entry;
}

#define ROW_SCHEDULE(job, row) schedule_at((job)->schedule, (row) - (job)->first_record)
#define ROW_INPUTS(job, row) {(job)->params + (job)->params_offset + (job)->member, (size_t)(job)->params_pitch, \
    (job)->records + ((row) - (job)->first_record), (size_t)(job)->record_pitch, (job)->real_tables, (job)->int_tables}

<%compiler:code>
bool is_observed(const int *schedule, int row) { return schedule[${len(SCHEDULE)} * row + ${SCHEDULE.names.index("observed")}]; }

void view_params(Params *p, const real *words, size_t pitch, const real *real_tables, const int *int_tables) {
    smc_view(p, words, pitch, ${len(model.params.words)}, false);
% for table in model.tables.values():
    p->${table.name} = smc_table(${table.kind}_tables, ${table.offset}, ${table.values.size});
% for size, value in dict(size=table.values.size, rows=len(table.values), columns=table.values.size // len(table.values)).items():
% if f"{table.name}_{size}" not in model.params.named:
    p->${table.name}_${size} = ${value};
% endif
% endfor
% endfor
% if model.has_temperature:
    p->temperature = 1;
% endif
}

<% slack = 1e-6 if double else 1e-4 %>\
bool in_support(const Params *p) {
    bool inside = true;
% for field in (field for field in model.params.fields if field.support):
<% support, last = field.support, (field.shape or (1,))[-1] %>\
    for (int first = 0; first < ${field.size}; first += ${last}) {
        const ${"int" if field.integer else "real"} *x = (const ${"int" if field.integer else "real"} *)&p->${field.name} + first;
        real sum = 0;
        for (int k = 0; k < ${last}; k++) {
% if support.shape == "cholesky_factor_corr":
            int row = first / ${last} % ${last};
            inside &= k < row || (k == row ? x[k] > 0 : x[k] == 0);
            sum += x[k] * x[k];
% elif support.shape:
            inside &= ${"true" if support.shape == "ordered" else "x[k] >= 0"} && ${"true" if support.shape == "simplex" else "(k == 0 || x[k] > x[max(k - 1, 0)])"};
            sum += x[k];
% else:
            inside &= (x[k] >= ${number(support.lower)}) & (x[k] <= ${number(support.upper)});
% endif
        }
% if support.shape in ("simplex", "cholesky_factor_corr"):
        inside &= fabs(sum - 1) <= ${slack};
% endif
    }
% endfor
    return inside;
}

real prior_of(Params *p) { return in_support(p) ? ${"user_log_prior(p)" if "log_prior" in model.functions else "0"} : -INFINITY; }
</%compiler:code>

## The library, then a model's structs and code, then readers for its parameters and rows.
<%namespace file="/runs/access.cl" import="load"/>
<%include file="/library/library.cl"/>
<%def name="members(struct)">\
% for field in struct.fields:
    ${field.declaration};
% endfor
</%def>
% if model.state:
typedef struct State {
${members(model.state)}} State;
% endif

typedef struct Params {
${members(model.params)}\
% for table in model.tables.values():
## Under the sanitizer a table keeps its length in its type.
    GLOBAL const ${table.kind} ${f"(*{table.name})[{table.values.size}]" if sanitized else f"*{table.name}"};
    int ${table.name}_size, ${table.name}_rows, ${table.name}_columns;
% endfor
    real ${model.temperature};
} Params;

typedef struct Data {
${members(model.record)}} Data;

#define UNROLL_ON_GPU ${"UNROLL" if gpu else ""}
// For gpusmc/model/branches.py. Clang learns that this adds zero only just before it vectorises, and until then it
// sees no two comparisons of the same value.
#if defined(__clang__) && ${int(not gpu)}
#define UNSWITCHED(x) (__builtin_constant_p(x) ? (x) : (x) + __builtin_constant_p((x) + __COUNTER__))
#define JUMP_IF(condition, label) if (condition) goto label;
#else
#define UNSWITCHED(x) (x)
#define JUMP_IF(condition, label)
#endif

<%
    import re
    code = model.code
    for table in model.tables.values() if sanitized else ():
        code = re.sub(rf"->\s*{table.name}\b", r"\g<0>[0]", code)
%>\
${code}
#line 1 "gpusmc kernels"

#define TABLES GLOBAL const real *real_tables, GLOBAL const int *int_tables

INLINE void fix_loop_lengths(Params *p) {
% for name, value in (loop_lengths or {}).items():
    p->${model.params.words[model.params.spans[name].start].path} = ${value};
% endfor
}

INLINE Params read_params(GLOBAL const real *words, size_t pitch, TABLES) {
    Params p;
${load("p", model.params, "words[{} * pitch]")}\
% for table in model.tables.values():
    p.${table.name} = ${"(void *)" if sanitized else ""}(${table.kind}_tables + ${table.offset});
    p.${table.name}_size = ${table.values.size};
    p.${table.name}_rows = ${len(table.values)};
    p.${table.name}_columns = ${table.values.size // len(table.values)};
% endfor
    fix_loop_lengths(&p);
    p.${model.temperature} = 1;
    return p;
}

INLINE Data read_record(GLOBAL const real *words, size_t pitch) {
    Data d;
${load("d", model.record, "words[{} * pitch]")}\
    return d;
}

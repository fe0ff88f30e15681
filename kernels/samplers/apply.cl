## One of the model's own functions, applied to every particle. Its result goes to two planes from `result_plane` on:
## the value, and a zero for its rounding error. A monitor's numbers go there instead.
<%namespace file="/runs/access.cl" import="load, store"/>
<%include file="/runs/model.cl"/>
<%
    struct, variable = (model.state, "s") if model.state and not on_params else (model.params, "p")
    returns = model.functions[name].returns != "void"
    outputs = size or 2
    written = 0 if size else len(struct.words)
%>
KERNEL void apply(GLOBAL real *states, GLOBAL const real *params, GLOBAL const real *records, GLOBAL const real *real_tables,
                  GLOBAL const int *int_tables, u64 offset, u64 seed, real temperature, int stride, int n, int first_particle,
                  int record_pitch, int record, int iteration, int step_number, int result_plane, u32 epoch) {
    int start = TEAM * ${batch}, count = LEAST(${batch}, n - start);
    GLOBAL real *words = states + offset + start;
% if gpu:
#define RESULT(k) words[(size_t)((k) < ${written} ? (k) : result_plane + (k) - ${written}) * stride + i]
% else:
    // A private copy cannot overlap the inputs, so the loop vectorises.
    real work[${written + outputs} * ${batch}];
#define RESULT(k) work[(k) * ${batch} + i]
% endif
    u64 key = smc_key(seed, 0, epoch);
    Data d = read_record(records + record, record_pitch);
% if "t" in model.clock.named:
    d.t = iteration;
% endif
    ${"" if model.rejects(name) else "VECTORISED"} EACH(i, PADDED(count)) {
% if variable == "s":
        Params p = read_params(params, 1, real_tables, int_tables);
        State s;
${load("s", struct, "words[(size_t){} * stride + i]")}\
% else:
        Params p = read_params(words + i, stride, real_tables, int_tables);
% endif
        p.${model.temperature} = temperature;
        Rng rng = smc_stream(key, first_particle + start + i, step_number, ${"FOR_CLOUD_MONITOR" if size else "FOR_PIECE"});
        real out[${outputs}] = {0};
% if size:
        ${model.call(name, out="out")};
        UNROLL for (int k = 0; k < ${outputs}; k++) out[k] = rng.invalid ? NAN : out[k];
% else:
        ${"out[0] = " if returns else ""}${model.call(name)};
        out[0] = rng.invalid ? NAN : out[0];
% for number in pinned or ():
        p.${struct.words[number].path} = ${"word_to_int" if struct.words[number].integer else ""}(words[(size_t)${number} * stride + i]);
% endfor
${store(variable, struct, "RESULT({})")}\
% endif
        UNROLL for (int k = 0; k < ${outputs}; k++) RESULT(${written} + k) = out[k];
    }
% if not gpu:
    for (int k = 0; k < ${written + outputs}; k++)
        EACH(i, PADDED(count)) words[(size_t)(k < ${written} ? k : result_plane + k - ${written}) * stride + i] = RESULT(k);
% endif
}

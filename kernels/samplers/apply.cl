## One of the model's own functions, applied to every particle. Its result goes to two planes from `result_plane` on:
## the value, and a zero for its rounding error. A monitor's numbers go there instead.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%include file="/runs/model.cl"/>
<%
    struct, variable, kind = (model.params, "p", "Params") if on_params else (model.state, "s", "State")
    function = model.functions[name]
    changed = function.writes.get(kind, set()) - {struct.words[number].field for number in pinned}
%>
<%compiler:code>
ENTRY void apply_to(GLOBAL real *words, GLOBAL real *results, size_t stride, int first, int count, int iteration, real temperature,
                    ${compiler.attr.INPUTS}, Stream *stream) {
    EACH(i, count) {
        smc_where(iteration, first + i, true);
% if on_params:
        ${compiler.params("words + i", "stride")}
${compiler.pin({struct.words[number].field for number in pinned} if name == "sample_prior" else ())}\
% else:
        ${compiler.params()}
        ${compiler.state("words + i", "stride")}
% endif
        ${compiler.row()}
% if "t" in model.clock.named:
        d.t = iteration;
% endif
% if model.has_temperature:
        p.temperature = temperature;
% endif
        Rng rng = smc_rng(i);
        real out[${size or 2}] = {0};
% if size:
        ${model.call(name, out="out")};
% else:
        ${"" if function.returns == "void" else "out[0] = "}${model.call(name)};
${compiler.store(variable, struct, "words + i", "stride", changed)}\
% endif
        for (int k = 0; k < ${size or 2}; k++) results[k * stride + i] = rng.invalid ? NAN : out[k];
    }
}
</%compiler:code>

KERNEL void apply(GLOBAL real *states, GLOBAL const real *params, GLOBAL const real *records, ${compiler.attr.TABLES},
                  u64 offset, u64 seed, real temperature, int stride, int n, int first_particle,
                  int record_pitch, int record, int iteration, int step_number, int result_plane, u32 epoch) {
    int start = TEAM * ${batch};
    GLOBAL real *words = states + offset + start;
    Stream stream;
    open_stream(&stream, smc_key(seed, 0, epoch), first_particle + start, step_number, ${"FOR_CLOUD_MONITOR" if size else "FOR_PIECE"}, 0);
    apply_to(words, words + (size_t)result_plane * stride, stride, first_particle + start, LEAST(${batch}, n - start), iteration, temperature,
             params, 1, records + record, record_pitch, real_tables, int_tables, &stream);
}

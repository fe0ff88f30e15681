## One loop for each of a model's functions, on a line of its own, so that a compiler's remarks say which vectorise.
<%namespace file="/runs/access.cl" import="load, store"/>
<%include file="/runs/model.cl"/>
<%
    struct, variable = (model.state, "s") if model.state else (model.params, "p")
    size = len(struct.words)
%>
% for line, name in lines.items():
#line ${line} "probe"
KERNEL void probe_${name}(GLOBAL real *words, GLOBAL const real *inputs, GLOBAL const int *integers, u64 key) {
    Params p = read_params(inputs, 1, inputs, integers);
    Data d = read_record(inputs, 2);
    real work[${size + 2} * 64];
    EACH(k, ${size + 2} * 64) work[k] = words[k];
#line ${line + 1} "probe"
    VECTORISED EACH(i, 64) {
% if model.state:
        State s;
% endif
${load(variable, struct, "work[{} * 64 + i]")}\
% if name == "log_likelihood" and not model.state:
        p = read_params(inputs, 1, inputs, integers);
        d = read_record(inputs + i, 64);
% endif
        Rng rng = smc_stream(key, i, 0, FOR_TRIAL);
        rng.hurried = ATTEMPTING;
        ${f"work[{size} * 64 + i] = " if model.functions[name].returns != "void" else ""}${model.call(name)};
        work[${size + 1} * 64 + i] = rng.invalid + rng.unfinished;
${store(variable, struct, "work[{} * 64 + i]")}\
    }
#line ${line + 2} "probe"
    EACH(k, ${size + 2} * 64) words[k] = work[k];
}
% endfor

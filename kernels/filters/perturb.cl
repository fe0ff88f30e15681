## Iterated filtering (Ionides, Nguyen, Atchadé, Stoev and King, 2015): each particle's own parameters take a step.
## `sizes` are this row's, and a parameter whose size is 0 keeps its bits.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%namespace name="coordinates" file="/runs/coordinates.cl"/>
<%
    from gpusmc.runs.coordinates import groups_of, word_supports
    moving = [(number, word, scale) for number, (word, scale) in enumerate(zip(model.params.words, perturbed)) if scale not in ("fixed", "support")]
    groups = groups_of(model, {number: support for number, support in enumerate(word_supports(model, implied=False)) if perturbed[number] == "support"})
    steps = {"natural": "{0} + {1}", "log": "{0} * exp({1})", "logit": "inv_logit(logit({0}) + {1})"}
%>
% if groups:
<%include file="/runs/coordinates.cl"/>
% endif
<%compiler:code>
ENTRY void perturb_of(${particles.arguments()}, Stream *stream, GLOBAL const real *sizes) {
    EACH(i, count) {
${particles.read_particle()}\
        Rng rng = smc_rng(i);
% for number, word, scale in moving:
        if (sizes[${number}] > 0) p.${word.label} = ${steps[scale].format(f"p.{word.label}", f"sizes[{number}] * smc_normal(&rng)")};
        real step${number} = p.${word.label};
% endfor
        real volume = 0;
% for group in groups:
<% field = model.params.words[group.first].field %>\
        real *part${group.first} = (real *)&p.${field} + ${group.first - model.params.spans[field].start};
        for (int first = 0; first < ${len(group.words)}; first += ${group.size}) {
            real *x = part${group.first} + first, u[${group.size}], largest = 0;
            for (int k = 0; k < ${group.size}; k++) largest = max(largest, sizes[${group.first} + first + k]);
            if (largest == 0) continue;
            ${coordinates.call("coordinates", group, 1, "u", "x")};
            for (int k = 0; k < ${group.size}; k++) u[k] += sizes[${group.first} + first + k] * smc_normal(&rng);
            ${coordinates.call("values", group, 1, "x", "u")};
            volume += ${coordinates.call("volume_of", group, 1, "x")};
        }
% endfor
        if (isfinite(prior_of(&p) + volume)) {
% for group in groups:
            for (int k = 0; k < ${len(group.words)}; k++) words[(${len(model.state.words) + group.first} + k) * ${particles.own_pitch()} + i] = part${group.first}[k];
% endfor
% for number, word, scale in moving:
            words[${len(model.state.words) + number} * ${particles.own_pitch()} + i] = step${number};
% endfor
        }
    }
}
</%compiler:code>
INLINE void perturb(SHARED Team *team, Particles t, Inputs inputs, GLOBAL const real *sizes) {
    Stream stream;
    open_stream(&stream, t.key, t.number * TILE, t.row, FOR_PERTURBATION, 0);
    perturb_of(TILE_OF(team, t), UNPACKED(inputs), &stream, sizes);
}

## Iterated filtering (Ionides, Nguyen, Atchadé, Stoev and King, 2015): each particle's own parameters take a step.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%
    moving = [(number, word, scale) for number, (word, scale) in enumerate(zip(model.params.words, perturbed)) if scale != "fixed"]
    steps = {"natural": "{0} + {1}", "log": "{0} * exp({1})", "logit": "inv_logit(logit({0}) + {1})"}
%>
<%compiler:code>
ENTRY void perturb_of(${particles.arguments()}, Stream *stream, GLOBAL const real *sizes) {
    EACH(i, count) {
${particles.read_particle()}\
        Rng rng = smc_rng(i);
% for number, word, scale in moving:
        real step${number} = p.${word.label} = ${steps[scale].format(f"p.{word.label}", f"sizes[{number}] * smc_normal(&rng)")};
% endfor
        if (isfinite(prior_of(&p))) {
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

## Iterated filtering (Ionides, Nguyen, Atchadé, Stoev and King, 2015): each particle's own parameters take a step.
<%namespace file="/runs/access.cl" import="load, store"/>
<%namespace name="particles" file="/filters/tile.cl"/>
INLINE void perturb(Particles t, Params p, GLOBAL const real *sizes) {
    VECTORISED EACH(i, PADDED(t.count)) {
${load("p", model.params, particles.attr.PLACE, len(model.state.words))}\
        Params moved = p;
        Rng rng = smc_stream(t.key, t.number * TILE + i, t.row, FOR_PERTURBATION);
% for number, (word, scale) in enumerate(zip(model.params.words, perturbed)):
<% noise = f"sizes[{number}] * smc_normal(&rng)" %>\
% if scale == "natural":
        moved.${word.path} += ${noise};
% elif scale == "log":
        moved.${word.path} *= exp(${noise});
% elif scale == "logit":
        moved.${word.path} = inv_logit(logit(p.${word.path}) + ${noise});
% endif
% endfor
        bool outside = ${"!isfinite(user_log_prior(&moved))" if "log_prior" in model.functions else "false"};
${store("moved", model.params, particles.attr.PLACE, len(model.state.words), unless="outside")}\
    }
}

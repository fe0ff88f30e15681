## Iterated filtering (Ionides, Nguyen, Atchadé, Stoev and King, 2015): each particle's own parameters take a step.
<%page args="place, state_words"/>
<%namespace file="/runs/access.cl" import="load, store"/>
    VECTORISED EACH(i, PADDED(count)) {
${load("p", model.params, place, state_words)}\
        Params moved = p;
        Rng rng = smc_stream(key, first + i, row, FOR_PARAMS);
% for number, (word, scale) in enumerate(zip(model.params.words, perturbed)):
<% noise = f"job->perturbations[{number}] * smc_normal(&rng)" %>\
% if scale == "natural":
        moved.${word.path} += ${noise};
% elif scale == "log":
        moved.${word.path} *= exp(${noise});
% elif scale == "logit":
        moved.${word.path} = inv_logit(logit(p.${word.path}) + ${noise});
% endif
% endfor
        bool outside = ${"!isfinite(user_log_prior(&moved))" if "log_prior" in model.functions else "false"};
${store("moved", model.params, place, state_words, unless="outside")}\
    }

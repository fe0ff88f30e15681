## Drawing, scoring and moving parameter particles without gradients.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="points" file="/samplers/points.cl"/>
<%include file="/samplers/points.cl"/>
<%
    cloud, data = points.attr.CLOUD, points.attr.DATA
    moves = f"{points.attr.WORK}, {points.attr.ARMS}, int first_step, real temperature"
    planes = f"GLOBAL real *words, size_t stride, int first, int count, {compiler.attr.TABLES}"
    estimated = {model.params.words[number].field for number in free}
%>
<%compiler:code>
ENTRY void prior_densities(SHARED real *found, ${planes}) {
    EACH(i, count) {
        smc_where(-1, first + i, true);
        ${compiler.params("words + i", "stride")}
        found[i] = prior_of(&p);
    }
}

% if "sample_prior" in model.functions:
ENTRY void draw_from_prior(SHARED int *invalid, ${planes}, GLOBAL const real *pinned, Stream *stream) {
    EACH(i, count) {
        smc_where(-1, first + i, true);
        ${compiler.params("pinned", 1)}
        ${compiler.params("pinned", 1, "given")}
${compiler.pin(model.estimated - estimated)}\
        Rng rng = smc_rng(i);
        user_sample_prior(&p, &rng);
        invalid[i] = rng.invalid;
${compiler.store("p", model.params, "words + i", "stride", estimated)}\
${compiler.store("given", model.params, "words + i", "stride", model.params.named.keys() - estimated)}\
    }
}
% endif

% for number, name in enumerate(proposals):
ENTRY void own_proposal${number}(GLOBAL real *log_ratios, ${planes}, real temperature, Stream *stream) {
    EACH(i, count) {
        smc_where(-1, first + i, true);
        ${compiler.params("words + i", "stride")}
% if model.has_temperature:
        p.temperature = temperature;
% endif
        Rng rng = smc_rng(i);
        real ratio = ${model.call(name)};
        log_ratios[i] = rng.invalid ? NAN : ratio;
${compiler.store("p", model.params, "words + i", "stride", model.functions[name].writes.get("Params", set()) & estimated)}\
    }
}
% endfor
</%compiler:code>

INLINE void score_prior(SHARED Team *team, GLOBAL real *words, size_t stride, int first, int count, TABLES) {
    for (int i = count; i < PADDED(count); i++) team->value[i] = -INFINITY;
    prior_densities(team->value, words, stride, first, count, real_tables, int_tables);
    EACH(i, PADDED(count)) PLANE(words, LOG_PRIOR)[i] = team->value[i];
}

% if "sample_prior" in model.functions:
KERNEL void draw_prior(${cloud}, GLOBAL const real *pinned, int step_number) {
${points.begin()}\
    Stream stream;
    open_stream(&stream, key, first, step_number, FOR_PRIOR, 0);
    draw_from_prior(team.index, particles, stride, first, count, real_tables, int_tables, pinned, &stream);
    score_prior(&team, particles, stride, first, count, real_tables, int_tables);
    EACH(i, count) {
        PLANE(particles, LOG_PRIOR)[i] = team.index[i] ? NAN : team.value[i];
        // A draw whose prior density is not finite is reported through its likelihood.
        PLANE(particles, LIKELIHOOD)[i] = isfinite(PLANE(particles, LOG_PRIOR)[i]) ? 0 : NAN;
        PLANE(particles, LIKELIHOOD_LOST)[i] = 0;
    }
}
% endif

<%include file="/samplers/proposals.cl"/>
<%include file="/samplers/likelihood.cl"/>
<%include file="/samplers/survey.cl"/>

// The rows from `first_row` on go to `plane` and the next. It also brings the prior up to date.
KERNEL void score(${cloud}, ${data}, int first_row, int plane) {
${points.begin()}\
    score_prior(&team, particles, stride, first, count, real_tables, int_tables);
    score_likelihood(&team, PLANE(particles, plane), particles, stride, first, count, records, schedule, record_pitch, first_row, rows, last_share,
                     real_tables, int_tables);
}

<%def name="choose(step)">\
    Move move = choose_move(arms, matrices + (first >= split) * half_pitch, work + (size_t)TEAM * work_planes * PITCH, arm_count, key, first, ${step}, temperature);
</%def>
#define TEAM_TALLIES (tallies + (size_t)(first_team + TEAM) * arm_count * TALLIES)
#define KEEP_IN_TRACE(point, entry) store_point(trace + (size_t)(entry) * OWN_PLANES * n + start, n, point, count)

// Metropolis steps. With `chain_pitch`, each step's particles are kept that far after the last's.
KERNEL void move(${cloud}, ${moves}, ${data}, real lowest, int steps, int chain_pitch, GLOBAL real *trace, int entry) {
${points.begin()}\
    load_point(work + (size_t)TEAM * work_planes * PITCH, particles, stride, count);
    for (int k = 0; k < steps; k++) {
    ${choose("first_step + k")}\
        make_proposals(&team, move, count, real_tables, int_tables);
        score_likelihood(&team, AT(move.proposed, LIKELIHOOD), move.proposed, PITCH, first, count, records, schedule, record_pitch, 0, rows, last_share,
                         real_tables, int_tables);
        decide(&team, move, count, TEAM_TALLIES, lowest);
        if (chain_pitch || k == steps - 1) store_point(particles + (size_t)(k + 1) * chain_pitch, stride, move.current, count);
        if (entry >= 0) KEEP_IN_TRACE(move.current, entry + k);
    }
}

% if model.state:
## Filters supply the likelihood, between propose and accept. They read the proposals from the population's other slot.
KERNEL void propose(${cloud}, ${moves}) {
${points.begin()}\
${choose("first_step")}\
    load_point(move.current, particles, stride, count);
    make_proposals(&team, move, count, real_tables, int_tables);
    store_point(states + spare_offset + start, stride, move.proposed, count);
}

<% evidence = "GLOBAL const real *evidence, int evidence_offset, int evidence_pitch" %>
#define EVIDENCE(i, part) evidence[(size_t)(start + LEAST(i, count - 1)) * evidence_pitch + evidence_offset + part]

// Takes each filter's log-evidence as its particle's likelihood, and leaves the change in `result_plane`.
KERNEL void take_evidence(${cloud}, ${evidence}, int result_plane) {
${points.begin()}\
    EACH(i, PADDED(count)) {
        PLANE(particles, result_plane)[i] = EVIDENCE(i, 0) - PLANE(particles, LIKELIHOOD)[i];
        PLANE(particles, result_plane + 1)[i] = EVIDENCE(i, 1) - PLANE(particles, LIKELIHOOD_LOST)[i];
        PLANE(particles, LIKELIHOOD)[i] = EVIDENCE(i, 0);
        PLANE(particles, LIKELIHOOD_LOST)[i] = EVIDENCE(i, 1);
    }
}

KERNEL void accept(${cloud}, ${moves}, ${evidence}, GLOBAL int *origins, GLOBAL real *trace, int entry) {
${points.begin()}\
${choose("first_step")}\
    EACH(i, PADDED(count)) {
        AT(move.proposed, LIKELIHOOD)[i] = EVIDENCE(i, 0);
        AT(move.proposed, LIKELIHOOD_LOST)[i] = EVIDENCE(i, 1);
    }
    decide(&team, move, count, TEAM_TALLIES, -INFINITY);
    store_point(particles, stride, move.current, count);
    EACH(i, count) origins[start + i] = team.index[i] ? start + i : -1;
    if (entry >= 0) KEEP_IN_TRACE(move.current, entry);
}

<%include file="/inference/lookahead.cl" args="cloud=cloud, moves=moves, evidence=evidence"/>
% endif

% if binary:
<%include file="/samplers/logistic_fit.cl" args="cloud=cloud"/>
% endif

## Drawing, scoring and moving parameter particles. A team takes a small batch, so that a few thousand particles
## still fill a device. Proposals are built in the population's other slot.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%include file="/runs/model.cl"/>
<%include file="/samplers/particles.cl"/>
#define BATCH ${batch}
#define FREE ${len(free)}
CONSTANT const int free_planes[FREE] = {${", ".join(map(str, free))}};
CONSTANT const int free_integers[FREE] = {${", ".join(str(int(model.params.words[k].integer)) for k in free)}};

<%
    # Not macros, because the host reads a kernel's arguments from its declaration.
    cloud = """GLOBAL real *states, GLOBAL const real *real_tables, GLOBAL const int *int_tables, u64 offset,
        u64 spare_offset, u64 seed, int stride, int n, int first_particle, int first_team, u32 epoch"""
    data = "GLOBAL const real *records, GLOBAL const int *schedule, int record_pitch, int rows"
    moves = """GLOBAL const real *arms, GLOBAL const real *matrices, GLOBAL real *noise, GLOBAL real *tallies,
        int arm_count, int first_step, real temperature"""
%>
<%def name="begin()">\
    DECLARE_SHARED Team team;
    int start = (first_team + TEAM) * BATCH, count = LEAST(BATCH, n - start);
    GLOBAL real *current = states + offset + start, *proposed = states + spare_offset + start;
    u64 key = smc_key(seed, 0, epoch);
</%def>

<% planes = f"GLOBAL real *words, size_t stride, int first, int count, {compiler.attr.TABLES}" %>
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
        Rng rng = smc_rng(i);
        user_sample_prior(&p, &rng);
        invalid[i] = rng.invalid;
<% estimated = {model.params.words[number].field for number in free} %>\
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
${compiler.store("p", model.params, "words + i", "stride", {model.params.words[number].field for number in free})}\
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
${begin()}\
    Stream stream;
    open_stream(&stream, key, first_particle + start, step_number, FOR_PRIOR, 0);
    draw_from_prior(team.index, current, stride, first_particle + start, count, real_tables, int_tables, pinned, &stream);
    score_prior(&team, current, stride, first_particle + start, count, real_tables, int_tables);
    EACH(i, count) {
        PLANE(current, LOG_PRIOR)[i] = team.index[i] ? NAN : team.value[i];
        // A draw whose prior density is not finite is reported through its likelihood.
        PLANE(current, LIKELIHOOD)[i] = isfinite(PLANE(current, LOG_PRIOR)[i]) ? 0 : NAN;
        PLANE(current, LIKELIHOOD_LOST)[i] = 0;
    }
}
% endif

<%include file="/samplers/proposals.cl"/>

% if model.state:
KERNEL void refresh_prior(${cloud}) {
${begin()}\
    score_prior(&team, current, stride, first_particle + start, count, real_tables, int_tables);
}

## Filters supply the likelihood, between propose and accept.
KERNEL void propose(${cloud}, ${moves}) {
${begin()}\
    Move move = choose_move(arms, matrices, noise + start, arm_count, key, first_particle + start, first_step, temperature);
    make_proposals(&team, move, current, proposed, stride, count, real_tables, int_tables);
}

<% evidence = "GLOBAL const real *evidence, int evidence_offset, int evidence_pitch" %>
#define EVIDENCE(i, part) evidence[(size_t)(start + LEAST(i, count - 1)) * evidence_pitch + evidence_offset + part]

// Takes each filter's log-evidence as its particle's likelihood, and leaves the change in `result_plane`.
KERNEL void take_evidence(${cloud}, ${evidence}, int result_plane) {
${begin()}\
    EACH(i, PADDED(count)) {
        PLANE(current, result_plane)[i] = EVIDENCE(i, 0) - PLANE(current, LIKELIHOOD)[i];
        PLANE(current, result_plane + 1)[i] = EVIDENCE(i, 1) - PLANE(current, LIKELIHOOD_LOST)[i];
        PLANE(current, LIKELIHOOD)[i] = EVIDENCE(i, 0);
        PLANE(current, LIKELIHOOD_LOST)[i] = EVIDENCE(i, 1);
    }
}

KERNEL void accept(${cloud}, ${moves}, ${evidence}, GLOBAL int *origins, GLOBAL real *trace, int entry) {
${begin()}\
    Move move = choose_move(arms, matrices, noise + start, arm_count, key, first_particle + start, first_step, temperature);
    EACH(i, PADDED(count)) {
        PLANE(proposed, LIKELIHOOD)[i] = EVIDENCE(i, 0);
        PLANE(proposed, LIKELIHOOD_LOST)[i] = EVIDENCE(i, 1);
    }
    decide(&team, move, current, proposed, current, stride, count, tallies + (size_t)(first_team + TEAM) * arm_count * TALLIES, -INFINITY);
    EACH(i, count) origins[start + i] = team.index[i] ? start + i : -1;
    if (entry >= 0)
        for (int plane = 0; plane < OWN_PLANES; plane++) EACH(i, count) trace[((size_t)entry * OWN_PLANES + plane) * n + start + i] = PLANE(current, plane)[i];
}
% else:
<%include file="/samplers/likelihood.cl"/>

// Also brings the prior up to date, for particles that something else has changed.
KERNEL void score(${cloud}, ${data}) {
${begin()}\
    score_prior(&team, current, stride, first_particle + start, count, real_tables, int_tables);
    score_likelihood(&team, current, stride, first_particle + start, count, records, schedule, record_pitch, rows, real_tables, int_tables);
}

// All the Metropolis steps of a stage. With `chain_pitch`, each step's particles are kept that far after the last's.
KERNEL void move(${cloud}, ${moves}, ${data}, real lowest, int steps, int chain_pitch, GLOBAL real *trace, int entry) {
${begin()}\
    for (int k = 0; k < steps; k++, current += chain_pitch) {
        Move move = choose_move(arms, matrices, noise + start, arm_count, key, first_particle + start, first_step + k, temperature);
        if (chain_pitch) {
            // Whole vectors would reach into particles that another team is writing.
            GLOBAL real *copy = noise + (size_t)(FREE + 1) * stride + start;
            for (int plane = 0; plane < OWN_PLANES; plane++) EACH(i, PADDED(count)) PLANE(copy, plane)[i] = PLANE(current, plane)[LEAST(i, count - 1)];
        }
        GLOBAL real *from = chain_pitch ? noise + (size_t)(FREE + 1) * stride + start : current;
        make_proposals(&team, move, from, proposed, stride, count, real_tables, int_tables);
        score_likelihood(&team, proposed, stride, first_particle + start, count, records, schedule, record_pitch, rows, real_tables, int_tables);
        decide(&team, move, from, proposed, current + chain_pitch, stride, count, tallies + (size_t)(first_team + TEAM) * arm_count * TALLIES, lowest);
        if (entry >= 0)
            for (int plane = 0; plane < OWN_PLANES; plane++) EACH(i, count) trace[((size_t)(entry + k) * OWN_PLANES + plane) * n + start + i] = PLANE(current, plane)[i];
    }
}

% if binary:
<%include file="/samplers/logistic_fit.cl" args="cloud=cloud"/>
% endif
% endif

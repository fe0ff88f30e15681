## The loops that run a model's functions over a tile. They use the locals of filters/step.cl's `propagate`.
<%namespace file="/runs/access.cl" import="load, store"/>
<%! place = "work[{} * pitch + i]" %>
<%def name="begin_particle(purpose='FOR_STATE', source=place)">\
    State s;
${load("s", model.state, source)}\
% if perturbed:
${load("p", model.params, place, len(model.state.words))}\
    fix_loop_lengths(&p);
% endif
    Rng rng = smc_stream(key, first + i, row, ${purpose});
% if quasi:
    use_sobol(&rng, job->sobol, tile, i);
% endif
</%def>

## Runs the caller's body, which calls `function`, on every particle. If that uses rejection samplers, a CPU makes passes
## of rising cost, each for the particles that the last left unfinished. All passes draw the same numbers, so the result
## is exact.
<%def name="each_particle(function, substep='0', source=place, ahead='0')">\
<%
    hurry = function and model.rejects(function)
    normals = model.normals(function, loop_lengths) if function and not gpu and not quasi else 0
    # The first pass gives every large count one stand-in value, on which an open-ended loop might never end.
    counts = any("poisson" in name or "binomial" in name for name in hurry or ()) and not model.has_open_loops
    passes = ["INVERTING"] * counts + ["ATTEMPTING", "UNHURRIED"] if hurry and not gpu else ["UNHURRIED"]
%>\
% if normals:
## Many planes a power of two apart would all fall in one cache set.
    int pool_pitch = PADDED(count) + ${16 * (normals > 8)};
    real pool[${normals} * (TILE + 16) + POOL_BATCH] __attribute__((aligned(64)));
    fill_pool(pool, ${normals}, pool_pitch, key, first, row, FOR_POOL | SUBSTEP(${substep}), ${ahead});
% endif
% if len(passes) > 1:
    int waiting = count;
    EACH(i, PADDED(count)) team->index[i] = 1;
% endif
% for level in passes:
<% hurried = level != "UNHURRIED" %>\
% if hurried:
    if (waiting > count / 8) {
    waiting = 0;
    VECTORISED EACH(i, PADDED(count)) {
% elif len(passes) > 1:
    if (waiting > 0) {
    EACH(i, PADDED(count)) {
        if (!team->index[i]) continue;
% else:
    {
    VECTORISED EACH(i, PADDED(count)) {
% endif
${begin_particle(f"FOR_STATE | SUBSTEP({substep})", source)}\
% if normals:
        rng.pool = pool + i, rng.pooled = ${normals}, rng.pool_pitch = pool_pitch;
% endif
        rng.hurried = ${level};
        real log_weight = 0, before = team->value[i];
${caller.body()}\
        // A particle of no weight stays so, whatever becomes of it.
        log_weight = before == -INFINITY ? before : rng.invalid ? NAN : before + log_weight;
% if hurried:
        bool unchanged = rng.unfinished | !team->index[i];
        waiting += team->index[i] &= rng.unfinished;
        log_weight = unchanged ? before : log_weight;
% endif
        team->value[i] = log_weight;
${store("s", model.state, place, unless="unchanged" if hurried else None)}\
    }
    }
% endfor
</%def>

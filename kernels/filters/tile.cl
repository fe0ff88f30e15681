## The particles of one tile in one row, and the loop that runs a model's function over them.
<%namespace file="/runs/access.cl" import="load, store"/>
<%! PLACE = "WORD(t, {}, i)" %>

<%def name="declare()">\
// A CPU works on a private copy of the tile, whose fixed layout lets the compiler vectorise the model.
typedef struct {
    ${"GLOBAL " if gpu else ""}real *words;
    GLOBAL const real *parents;  // the planes of the row before
    size_t stride;
    u64 key;
    int number, count, row;
% if quasi:
    GLOBAL const u32 *sobol;
% endif
} Particles;

#define PITCH(t) ${"(t).stride" if gpu else pitch}
#define WORD(t, word, i) (t).words[(word) * PITCH(t) + (i)]

// A row's draws come in `parts`: init and each sub-step, or else just one.
INLINE Rng state_stream(Particles t, int i, int part, int parts) {
    Rng rng = smc_stream(t.key, t.number * TILE + i, t.row, FOR_STATE | PART(part));
% if quasi:
    use_sobol(&rng, t.sobol, t.number, i, part, parts);
% endif
    return rng;
}
</%def>

## Declares particle i's state `s`, as `source` holds it: "own", "parent" or "zero". Perturbed parameters go to `p`.
<%def name="read_particle(source='own')">\
        State s;
${load("s", model.state, {"own": PLACE, "parent": "t.parents[{} * t.stride + team->index[i]]", "zero": "0"}[source])}\
% if perturbed:
${load("p", model.params, PLACE, len(model.state.words))}\
        fix_loop_lengths(&p);
% endif
</%def>

## Defines the function `name`, which runs the model's `function` on every particle and then, if `weighs` and the row is
## observed, adds its likelihood to the log-weights in team->value.
## If `function` uses rejection samplers, a CPU makes passes of rising cost, each for the particles that the last left
## unfinished. All passes draw the same numbers, so the result is exact.
<%def name="mover(name, function, weighs, source='own')">\
<%
    # init runs once, so it is not worth the compiling that pools and passes cost.
    tuned = function and not gpu and source != "zero"
    rejects = function and model.rejects(function)
    normals = model.normals(function, loop_lengths) if tuned and not quasi else 0
    # The first pass gives every large count one stand-in value, on which an open-ended loop might never end.
    counts = any("poisson" in draw or "binomial" in draw for draw in rejects or ()) and not model.has_open_loops
    passes = ["INVERTING"] * counts + ["ATTEMPTING", "UNHURRIED"] if rejects and tuned else ["UNHURRIED"]
%>\
INLINE void ${name}(SHARED Team *team, Particles t, Params p, Data d, bool observed, int part, int parts, const Ahead *ahead) {
    int count = t.count;
% if normals:
## Many planes a power of two apart would all fall in one cache set.
    int pool_pitch = PADDED(count) + ${(pitch - tile) * (normals > 8)};
    real pool[${normals} * PITCH(t) + POOL_BATCH] __attribute__((aligned(64)));
    fill_pool(pool, ${normals}, pool_pitch, t.key, t.number * TILE, t.row, part, ahead);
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
    ${"" if rejects else "VECTORISED"} EACH(i, PADDED(count)) {
% endif
${read_particle(source)}\
        real log_weight = 0, before = team->value[i];
        Rng rng = state_stream(t, i, part, parts);
% if normals:
        rng.pool = pool + i, rng.pooled = ${normals}, rng.pool_pitch = pool_pitch;
% endif
        rng.hurried = ${level};
% if function:
        ${"log_weight = " if function.startswith("propose") else ""}user_${function}(&s, &p, &d, &rng);
% endif
% if weighs:
        if (observed) log_weight += user_log_likelihood(&s, &p, &d);
% endif
        // A particle of no weight stays so, whatever becomes of it.
        log_weight = before == -INFINITY ? before : rng.invalid ? NAN : before + log_weight;
% if hurried:
        bool unchanged = rng.unfinished | !team->index[i];
        waiting += team->index[i] &= rng.unfinished;
        log_weight = unchanged ? before : log_weight;
% endif
        team->value[i] = log_weight;
${store("s", model.state, PLACE, unless="unchanged" if hurried else None)}\
    }
    }
% endfor
}
</%def>

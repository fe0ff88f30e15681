## What the smoothers share: their arguments, and one Metropolis step backwards.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%!
    # One row of particles, and the ancestors that the next row drew from it.
    ROW = """GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const int *ancestors,
        GLOBAL const real *resampled, GLOBAL const real *params, GLOBAL const real *records,
        GLOBAL const real *real_tables, GLOBAL const int *int_tables, u64 seed, u64 offset, u64 weight_offset,
        u64 ancestor_offset, int resampled_offset, int resampled_pitch, int n, int stride, int planes, int params_pitch,
        int record_pitch, int record, int row, int first_team, int first_member, u32 epoch"""
%>
## What an entry needs to fill a `Parents`, and what a kernel passes for it.
<%def name="parents()">GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const int *ancestors, size_t stride, int slots,
        bool was_resampled, bool observed</%def>
<%def name="row_arguments()">${ROW}</%def>

<%def name="begin(teams_each)">\
    DECLARE_SHARED Team team;
    int member = (first_team + TEAM) / (${teams_each}), part = (first_team + TEAM) % (${teams_each});
    states += offset + (size_t)member * planes * stride;
    log_weights += weight_offset + (size_t)member * stride;
    ancestors += ancestor_offset + (size_t)member * stride;
    Inputs inputs = {params + member, (size_t)params_pitch, records + record, (size_t)record_pitch, real_tables, int_tables};
    u64 key = smc_key(seed, first_member + member, epoch);
</%def>

## The next row's particles were each drawn from one slot of the population that entered it. A uniform slot is thus a
## proposal that needs no table of weights, and a particle's own slot is a start in equilibrium (Dau and Chopin, 2023).
<%def name="metropolis()">\
<%compiler:code>
// The row that parents come from. `slots` counts the particles that entered the next.
typedef struct { const real *states, *log_weights; const int *ancestors; size_t stride; int slots; bool was_resampled, observed; } Parents;

real log_slot_density(const Parents *from, int parent, State *next, Params *p, Data *d) {
    ${compiler.state("from->states + parent", "from->stride", "previous")}
    real entering = ${"from->observed ? -user_log_lookahead(&previous, p, d) : 0" if kind == "auxiliary" else "0"};
    real own = from->was_resampled ? entering : from->log_weights[parent], density = user_log_transition(next, &previous, p, d);
    return own == -INFINITY ? own : density < INFINITY ? density + own : NAN;
}

// A NaN density is kept, so that the caller finds it.
void step_parent(const Parents *from, int *parent, real *density, State *next, Params *p, Data *d, Rng *rng) {
    Words words = smc_attempt(rng);
    int proposal = from->ancestors[(int)multiply_high32(words.a, from->slots)];
    real proposed = log_slot_density(from, proposal, next, p, d);
    bool accepted = smc_log_positive(smc_fine_unit(words.b)) < proposed - *density;
    *parent = accepted ? proposal : *parent;
    *density = accepted | isnan(proposed) ? proposed : *density;
}
</%compiler:code>
</%def>

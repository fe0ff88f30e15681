## What the smoothers share: their arguments, and one Metropolis step backwards.
<%!
    # One row of particles, and the ancestors that the next row drew from it.
    ROW = """GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const int *ancestors,
        GLOBAL const real *resampled, GLOBAL const real *params, GLOBAL const real *records,
        GLOBAL const real *real_tables, GLOBAL const int *int_tables, u64 seed, u64 offset, u64 weight_offset,
        u64 ancestor_offset, int resampled_offset, int resampled_pitch, int n, int stride, int planes, int params_pitch,
        int record_pitch, int record, int row, int first_team, int first_member, u32 epoch"""
%>
<%def name="row_arguments()">${ROW}</%def>

<%def name="begin(teams_each)">\
    DECLARE_SHARED Team team;
    int member = (first_team + TEAM) / (${teams_each}), part = (first_team + TEAM) % (${teams_each});
    states += offset + (size_t)member * planes * stride;
    log_weights += weight_offset + (size_t)member * stride;
    ancestors += ancestor_offset + (size_t)member * stride;
    Params p = read_params(params + member, params_pitch, real_tables, int_tables);
    Data d = read_record(records + record, record_pitch);
    u64 key = smc_key(seed, first_member + member, epoch);
</%def>

## The next row's particles were each drawn from one slot of the population that entered it. A uniform slot is thus a
## proposal that needs no table of weights, and a particle's own slot is a start in equilibrium (Dau and Chopin, 2023).
<%def name="slot_density()">\
INLINE real log_slot_density(GLOBAL const real *states, GLOBAL const real *log_weights, size_t stride, int parent,
                             bool was_resampled, bool observed, const State *next, const Params *p, const Data *d) {
    State previous = read_state(states + parent, stride);
    real entering = ${"observed ? -user_log_lookahead(&previous, p, d) : 0" if kind == "auxiliary" else "0"}, own = log_weights[parent];
    real density = user_log_transition(next, &previous, p, d);
    density = density < INFINITY ? density + (was_resampled ? entering : own) : NAN;
    return own == -INFINITY ? own : density;
}
</%def>

## `slots` counts the particles that entered the row. A NaN density is kept, so that the caller finds it.
<%def name="metropolis(words, slots)">\
        {
            int proposal = ancestors[multiply_high32(${words[0]}, ${slots})];
            real proposed = log_slot_density(states, log_weights, stride, proposal, was_resampled, observed, &next, &p, &d);
            bool accepted = smc_log_positive(smc_fine_unit(${words[1]})) < proposed - density;
            parent = accepted ? proposal : parent;
            density = accepted | isnan(proposed) ? proposed : density;
        }
</%def>

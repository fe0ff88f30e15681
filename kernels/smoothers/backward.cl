## Off-line smoothing, one row at a time. `cursors` holds each path's particle at the later row and is moved to this
## one; `later` holds the states there, as (members, words, paths). A path that cannot step back leaves the later
## row's number in `stranded`.
<%namespace name="steps" file="/smoothers/steps.cl"/>
<%include file="/runs/model.cl"/>
<%namespace name="compiler" file="/runs/compiler.cl"/>
% if method != "mcmc":
<%include file="/smoothers/backward_kernel.cl"/>
% endif
<% paths = "GLOBAL int *cursors, GLOBAL int *stranded, GLOBAL real *later, u64 later_offset, int paths, int path_pitch" %>
#define WORDS ${len(model.state.words)}
#define LATER(path) (later + later_offset + (size_t)member * WORDS * path_pitch + (path))
#define CURSOR(path) cursors[(size_t)member * paths + (path)]
#define STRAND(path) stranded[(size_t)member * paths + (path)] = row + 1

% if method == "mcmc":
${steps.metropolis()}
<%compiler:code>
ENTRY void step_parents(SHARED int *chosen, SHARED real *densities, ${steps.parents()}, GLOBAL const real *later, size_t pitch, int first,
                        int count, int row, int steps, ${compiler.attr.INPUTS}, Stream *stream) {
    Parents from = {states, log_weights, ancestors, stride, slots, was_resampled, observed};
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.state("later + i", "pitch")}
        ${compiler.params()}
        ${compiler.row()}
        Rng rng = smc_rng(i);
        int parent = chosen[i];
        real density = log_slot_density(&from, parent, &s, &p, &d);
        for (int k = 0; k < steps; k++) step_parent(&from, &parent, &density, &s, &p, &d, &rng);
        chosen[i] = parent;
        densities[i] = density;
    }
}
</%compiler:code>

KERNEL void step_back(${steps.row_arguments()}, ${paths}, u64 row_offset, int observed, int steps) {
${steps.begin("tiles_of(paths)")}\
    int first = part * TILE, count = LEAST(TILE, paths - first);
    EACH(i, PADDED(count)) team.index[i] = ancestors[CURSOR(first + LEAST(i, count - 1))];
    Stream stream;
    open_stream(&stream, key, first, row, FOR_BACKWARD_STEP, 0);
    step_parents(team.index, team.value, states, log_weights, ancestors, stride, n, resampled[resampled_offset + member * resampled_pitch] > 0, observed,
                 LATER(first), path_pitch, first, count, row + 1, steps, UNPACKED(inputs), &stream);
    EACH(i, count) CURSOR(first + i) = team.index[i];
    EACH(i, count) if (isnan(team.value[i])) STRAND(first + i);
    // Recorded here, while the chosen particles are still in the cache.
    GLOBAL real *chosen = later + row_offset + (size_t)member * WORDS * path_pitch + first;
    for (int word = 0; word < WORDS; word++)
        EACH(i, PADDED(count)) chosen[(size_t)word * path_pitch + i] = states[(size_t)word * stride + team.index[i]];
}
% elif method == "two-filter":
<%compiler:code>
ENTRY void correct_marginal(real *correction, GLOBAL const real *later, size_t pitch, int row, int particle, ${compiler.attr.INPUTS}) {
    smc_where(row, particle, true);
    ${compiler.state("later", "pitch")}
    ${compiler.params()}
    ${compiler.row()}
    *correction = (row == 0 ? user_log_init(&s, &p, &d) : 0) - user_log_marginal(&s, &p, &d);
}
</%compiler:code>

// Briers, Doucet and Maskell (2010): reweights the backward filter's particles, which are in `later`.
KERNEL void step_back(${steps.row_arguments()}, ${paths}, GLOBAL const real *later_weights, GLOBAL real *smoothed_weights) {
${steps.begin("paths")}\
    Backward backward = {states, log_weights, (size_t)stride, n, row + 1, LATER(part), (size_t)path_pitch, inputs};
    real peak = 0, total = row >= 0 ? backward_total(&team, &backward, &peak) : 1, correction;
    correct_marginal(&correction, LATER(part), path_pitch, row + 1, part, UNPACKED(inputs));
    size_t place = (size_t)member * path_pitch + part;
    if (LANE == 0) smoothed_weights[place] = later_weights[place] == -INFINITY ? -INFINITY : later_weights[place] + peak + log(total) + correction;
}
% else:
// A team for each path, at a cost in proportion to the particles. With `pending`, only paths marked negative.
KERNEL void step_back(${steps.row_arguments()}, ${paths}, ${"GLOBAL const u32 *order, GLOBAL const u32 *directions" if ordered else "int pending"}) {
${steps.begin("paths")}\
    bool wanted = ${"true" if ordered else "!pending || CURSOR(part) < 0"};
    Backward backward = {states, log_weights, (size_t)stride, wanted ? n : 0, row + 1, LATER(part), (size_t)path_pitch, inputs};
    Words words = smc_block(key, ${"0" if ordered else "part"}, row, FOR_BACKWARD_DRAW, 0);
% if ordered:
    backward.order = order + (size_t)member * stride;
    u32 point = 0;
    for (int bit = 0; part >> bit; bit++) point ^= part >> bit & 1 ? directions[row * 32 + bit] : 0;
    words.a = smc_scramble(point, words);
% endif
    real highest;
    int parent = draw_backward(&team, &backward, smc_open_unit(words.a), &highest);
    if (LANE == 0 && wanted && !isfinite(highest)) STRAND(part);
    if (LANE == 0 && wanted) CURSOR(part) = parent;
}
% endif

% if method == "rejection":
// Douc, Garivier, Moulines and Olsson (2011). `proposals` is a multinomial sample of the row, in which a random place
// is a draw by weight. Paths still unplaced after `tries` are marked for the exact method.
<%compiler:code>
ENTRY void try_parents(SHARED int *chosen, SHARED real *highest, GLOBAL const real *states, size_t stride, GLOBAL const int *proposals, int n,
                       GLOBAL const real *later, size_t pitch, int first, int count, int row, real bound, int tries, ${compiler.attr.INPUTS}, Stream *stream) {
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.state("later + i", "pitch")}
        ${compiler.params()}
        ${compiler.row()}
        Rng rng = smc_rng(i);
        int parent = -1;
        real seen = -INFINITY;
        for (int k = 0; (k < tries) & (parent < 0); k++) {
            Words words = smc_attempt(&rng);
            int proposal = proposals[(int)multiply_high32(words.a, n)];
            ${compiler.state("states + proposal", "stride", "previous")}
            real density = user_log_transition(&s, &previous, &p, &d);
            seen = density < INFINITY ? max(seen, density) : INFINITY;
            parent = smc_log_positive(smc_fine_unit(words.b)) < density - bound ? proposal : -1;
        }
        chosen[i] = parent;
        highest[i] = seen;
    }
}
</%compiler:code>

KERNEL void try_back(${steps.row_arguments()}, ${paths}, GLOBAL const int *proposals, GLOBAL real *highest, real bound, int tries) {
${steps.begin("tiles_of(paths)")}\
    int first = part * TILE, count = count_in(part, paths);
    Stream stream;
    open_stream(&stream, key, first, row, FOR_BACKWARD_TRY, 0);
    try_parents(team.index, team.value, states, stride, proposals + (size_t)member * n, n, LATER(first), path_pitch, first, count, row + 1, bound, tries,
                UNPACKED(inputs), &stream);
    real seen = -INFINITY;
    EACH(i, count) {
        CURSOR(first + i) = team.index[i];
        seen = GREATEST(seen, team.value[i]);
        if (team.value[i] == INFINITY) STRAND(first + i);
    }
    seen = from_order((signed_bits)team_greatest(&team, to_order(seen)));
    if (LANE == 0) highest[first_team + TEAM] = seen;
}
% endif

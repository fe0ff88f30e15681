## Off-line smoothing, one row at a time. `cursors` holds each path's particle at the later row and is moved to this
## one; `later` holds the states there, as (members, words, paths). A path that cannot step back leaves the later
## row's number in `stranded`.
<%namespace name="steps" file="/smoothers/steps.cl"/>
<%include file="/runs/model.cl"/>
<%include file="/runs/rows.cl"/>
<%include file="/smoothers/backward_kernel.cl"/>
<% paths = "GLOBAL int *cursors, GLOBAL int *stranded, GLOBAL real *later, u64 later_offset, int paths, int path_pitch" %>
#define WORDS ${len(model.state.words)}
#define LATER(path) read_state(later + later_offset + (size_t)member * WORDS * path_pitch + (path), path_pitch)
#define CURSOR(path) cursors[(size_t)member * paths + (path)]
#define STRAND(path) stranded[(size_t)member * paths + (path)] = row + 1

% if method == "mcmc":
${steps.slot_density()}
KERNEL void step_back(${steps.row_arguments()}, ${paths}, u64 row_offset, int observed, int steps) {
${steps.begin("tiles_of(paths)")}\
    int first = part * TILE, count = LEAST(TILE, paths - first);
    bool was_resampled = resampled[resampled_offset + member * resampled_pitch];
    EACH(i, PADDED(count)) team.index[i] = ancestors[CURSOR(first + LEAST(i, count - 1))];
    EACH(i, PADDED(count)) team.value[i] = 0;
    for (int k = 0; k < steps; k += ${2 if paired else 1})
        VECTORISED EACH(i, PADDED(count)) {
            State next = LATER(first + i);
            int parent = team.index[i];
            real density = log_slot_density(states, log_weights, stride, parent, was_resampled, observed, &next, &p, &d);
            Words words = smc_block(key, first + i, row, FOR_BACKWARD_STEP, k);
${steps.metropolis(("words.a", "words.b"), "n")}\
${steps.metropolis(("words.c", "words.d"), "n") if paired else ""}\
            team.index[i] = parent;
            team.value[i] = isnan(density) ? density : team.value[i];
        }
    EACH(i, count) CURSOR(first + i) = team.index[i];
    EACH(i, count) if (isnan(team.value[i])) STRAND(first + i);
    // Recorded here, while the chosen particles are still in the cache.
    GLOBAL real *chosen = later + row_offset + (size_t)member * WORDS * path_pitch + first;
    for (int word = 0; word < WORDS; word++)
        EACH(i, PADDED(count)) chosen[(size_t)word * path_pitch + i] = states[(size_t)word * stride + team.index[i]];
}
% elif method == "two-filter":
// Briers, Doucet and Maskell (2010): reweights the backward filter's particles, which are in `later`.
KERNEL void step_back(${steps.row_arguments()}, ${paths}, GLOBAL const real *later_weights, GLOBAL real *smoothed_weights) {
${steps.begin("paths")}\
    Backward backward = {states, log_weights, (size_t)stride, n, LATER(part), p, d};
    real peak = 0, total = 1, marginal = user_log_marginal(&backward.next, &p, &d);
    if (row >= 0) total = backward_total(&team, &backward, &peak);
    else peak = user_log_init(&backward.next, &p, &d);
    size_t place = (size_t)member * path_pitch + part;
    if (LANE == 0) smoothed_weights[place] = later_weights[place] == -INFINITY ? -INFINITY : later_weights[place] + peak + log(total) - marginal;
}
% else:
// A team for each path, at a cost in proportion to the particles. With `pending`, only paths marked negative.
KERNEL void step_back(${steps.row_arguments()}, ${paths}, ${"GLOBAL const u32 *order, GLOBAL const u32 *directions" if ordered else "int pending"}) {
${steps.begin("paths")}\
    bool wanted = ${"true" if ordered else "!pending || CURSOR(part) < 0"};
    Backward backward = {states, log_weights, (size_t)stride, wanted ? n : 0, LATER(part), p, d};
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
KERNEL void try_back(${steps.row_arguments()}, ${paths}, GLOBAL const int *proposals, GLOBAL real *highest, real bound, int tries) {
${steps.begin("tiles_of(paths)")}\
    real seen = -INFINITY;
    EACH(i, count_in(part, paths)) {
        State next = LATER(part * TILE + i);
        int parent = -1;
        for (int k = 0; k < tries && parent < 0; k++) {
            Words words = smc_block(key, part * TILE + i, row, FOR_BACKWARD_TRY, k);
            int proposal = proposals[(size_t)member * n + multiply_high32(words.a, n)];
            State previous = read_state(states + proposal, stride);
            real density = user_log_transition(&next, &previous, &p, &d);
            if (density < INFINITY) seen = fmax(seen, density);
            else STRAND(part * TILE + i);
            parent = smc_log_positive(smc_fine_unit(words.b)) < density - bound ? proposal : -1;
        }
        CURSOR(part * TILE + i) = parent;
    }
    seen = from_order((signed_bits)team_greatest(&team, to_order(seen)));
    if (LANE == 0) highest[first_team + TEAM] = seen;
}
% endif

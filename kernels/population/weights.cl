## Weight reductions. A tile is summarised relative to its own heaviest particle; the tiles are then merged into
## groups, and those into fewer, in the tree of gpusmc/population/tree.py.
<%page args="space='GLOBAL ', is_integer='job->integers[column]'"/>
<%!
from gpusmc.population.records import Health
from gpusmc.population.tree import CPU_FAN, GPU_FAN %>
<%include file="/population/reports.cl"/>
${enumeration(Health)}
#define QUANTUM_BITS 30
// Lighter weights count as zero in sums, which keeps their squares out of the slow subnormal range.
#define LIGHTEST ${-300.0 if double else -40.0}

// When a phase runs.
INLINE bool always(const Job *job, int row) { return true; }
INLINE bool alive(const Job *job, int row) { return row == 0 || !job->status->failure; }
INLINE bool continuing(const Job *job, int row) { return row > 0 && !job->status->failure; }
INLINE bool resampling(const Job *job, int row) { return !job->status->failure && job->status->resample; }
INLINE bool resampling_first(const Job *job, int row) { return row > 0 && resampling(job, row); }

INLINE real relative_weight(real log_weight, real peak) {
    real gap = log_weight - peak, weight = smc_exp_moderate(gap > LIGHTEST ? gap : LIGHTEST);
    return gap > LIGHTEST ? weight : 0;
}

// NaN sorts with +inf, above every valid weight.
INLINE signed_bits weight_order(real log_weight) { return to_order(log_weight < INFINITY ? log_weight : INFINITY); }
INLINE u32 quantum_of(real weight) { return (int)(weight * (1 << QUANTUM_BITS) + 0.5); }

// The sums are of weights relative to the `peak`, which particle `heaviest` has.
typedef struct { real peak, sum, squares; int heaviest; } Totals;

INLINE void store_totals(GLOBAL Tile *tile, Totals totals) {
    tile->peak = totals.peak, tile->sum = totals.sum, tile->squares = totals.squares, tile->heaviest = totals.heaviest;
}
INLINE real log_mean_of(const Job *job, Totals totals) { return totals.peak + log(totals.sum / job->n); }
INLINE real ess_of(Totals totals) { return totals.sum * (totals.sum / totals.squares); }
INLINE GLOBAL real *moments_of(const Job *job, int tile) { return job->moments + (size_t)tile * job->columns * COLUMN_SIZE; }

// Moments are taken about the heaviest particle, or its tile's mean, so that a large mean does not cancel a small spread.
INLINE void sum_tiles_moments(const Job *job, int from, int count, int heaviest, int column, real *first, real *second) {
    real high = moments_of(job, heaviest)[2 * column], low = remainder_of(moments_of(job, heaviest), job->columns, column), gaps = 0, squares = 0;
    EACH(t, count) {
        GLOBAL const real *moments = moments_of(job, from + t);
        real weight = job->tiles[from + t].factor * job->tiles[from + t].sum;
        real gap = moments[2 * column] - high + (remainder_of(moments, job->columns, column) - low);
        gaps += weight > 0 ? weight * gap : 0;
        squares += weight > 0 ? weight * (gap * gap + moments[2 * column + 1]) : 0;
    }
    *first = gaps, *second = squares;
}

INLINE void store_merged(const Job *job, GLOBAL real *merged, int heaviest, int column, real first, real second) {
    GLOBAL const real *centre = moments_of(job, heaviest);
    real variance = second - first * first;
    store_moments(merged, job->columns, column, centre[2 * column], remainder_of(centre, job->columns, column) + first, variance < 0 ? 0 : variance);
}

## summarise_tile turns team->value from log-weights into weights, and leaves the tile's sums, and the moments of some
## planes. merge_records adds up `count` records from `from` on, and leaves each one's weight relative to the heaviest in
## its `factor`. A tile's `heaviest` counts within it, so for tiles `span` is TILE; a group's counts from the first particle.
% if gpu:
<%include file="/population/sums_on_gpu.cl" args="is_integer=is_integer"/>
% else:
<%include file="/population/sums_on_cpu.cl" args="space=space, is_integer=is_integer"/>
% endif

#define FAN ${GPU_FAN if gpu else CPU_FAN}
// A level is named by how many groups it has. Their records follow the tiles', from the top level down.
INLINE int level_start(const Job *job, int level) { return job->first_group + (level - job->top_groups) / (FAN - 1); }
INLINE int edge_of(const Job *job, int level, int group) { return (u64)group * tiles_of(job->n) / level; }

INLINE void merge_group(SHARED Team *team, const Job *job, int level, int group) {
    bool of_tiles = level == job->groups;
    int from = of_tiles ? edge_of(job, level, group) : level_start(job, level * FAN) + group * FAN, own = level_start(job, level) + group;
    Totals totals = merge_records(team, job, from, of_tiles ? edge_of(job, level, group + 1) - from : FAN, of_tiles * TILE, job->columns, moments_of(job, own));
    if (LANE == 0) store_totals(job->tiles + own, totals);
}

% if not gpu:
// Over ranks this runs twice: for a rank's own groups, and after the exchange for the levels above them.
INLINE void merge_levels(Team *team, const Job *job) {
    for (int level = job->deepest, first = job->first_node, last = job->last_node; level >= job->shallowest; level /= FAN, first /= FAN, last /= FAN)
        for (int group = first; group < last; group++) merge_group(team, job, level, group);
}
% endif

// Any groups have been merged by now.
INLINE Totals merge_tiles(SHARED Team *team, const Job *job, int columns, GLOBAL real *merged) {
    bool grouped = job->groups > 1;
    Totals totals;
% if gpu:
    if (job->is_one_tile) totals = take_only_tile(team, job, columns, merged);
    else
% endif
    totals = merge_records(team, job, grouped * job->first_group, grouped ? job->top_groups : tiles_of(job->n), !grouped * TILE, columns, merged);
% if not gpu:
    GLOBAL Tile *own = job->tiles + job->first_tile;
    int count = grouped * job->own_tiles;
    UNGATHERED EACH(t, count) own[t].factor = relative_weight(own[t].peak, totals.peak);
% endif
    if (LANE == 0) job->status->peak = totals.peak, job->status->total = totals.sum;
    return totals;
}

INLINE GLOBAL real *report_at(const Job *job, int row) {
    return job->reports + ((size_t)(row - job->first_report) * job->members + job->member) * (REPORT_MOMENTS + COLUMN_SIZE * job->columns);
}

// Records a failure, which stops this member alone, and decides on resampling. Returns the decision.
INLINE bool judge_weights(SHARED Team *team, const Job *job, int row, Totals totals) {
    int failure = totals.peak == INFINITY ? INVALID : totals.peak == -INFINITY ? DEAD : HEALTHY;
    bool resample = !failure && (job->threshold >= 1 || ess_of(totals) < job->threshold * job->n);
    if (LANE == 0) {
        GLOBAL Status *status = job->status;
        status->failure = failure;
        status->failed_row = row;
        status->heaviest = totals.heaviest;
        status->resample = resample;
        status->ess = ess_of(totals);
    }
    return resample;
}

// Ends a row: evidence, ESS, moments and the decision to resample. Log-weights are stored as they are, and
// `log_mean` is taken off when they are next read, which keeps their mean weight at 1.
INLINE bool conclude(SHARED Team *team, const Job *job, int row, bool weighted) {
    GLOBAL Status *status = job->status;
    // The status counts only the draws left after whole offspring, unless the size itself is random.
    int drawn_before = LANE == 0 && row > 0 && status->resample ? ${"status" if scheme.split == "branching" else "job"}->draws : 0;
    Totals totals = merge_tiles(team, job, job->columns, report_at(job, row) + REPORT_MOMENTS);
    bool resample = judge_weights(team, job, row, totals);
    if (LANE == 0) {
        real increment = totals.peak == -INFINITY ? -INFINITY : weighted ? log_mean_of(job, totals) : 0;
        real evidence = row ? status->evidence : 0, lost = row ? status->lost : 0;
        add_compensated(&evidence, &lost, increment);
        status->evidence = evidence;
        status->lost = lost;
        status->log_mean = increment;
        GLOBAL real *report = report_at(job, row);
        report[REPORT_INCREMENT] = increment;
        report[REPORT_ESS] = ess_of(totals);
        report[REPORT_RESAMPLE] = resample;
        report[REPORT_DRAWN_BEFORE] = drawn_before;
    }
    return resample;
}

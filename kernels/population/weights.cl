## Weight reductions. A tile is summarised relative to its own heaviest particle; one team then merges the tiles.
<%page args="private_planes=False"/>
<%! from gpusmc.population.records import Health %>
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

// Turns team->value from log-weights into weights. Returns the heaviest particle, and the sum in *total.
INLINE int summarise_weights(SHARED Team *team, const Job *job, int tile, int count, real *total) {
    GLOBAL u32 *quantised = job->quantised + start_of(job, tile);
    for (int i = count; i < PADDED(count); i++) team->value[i] = -INFINITY;
    signed_bits order = to_order(-INFINITY);
    VECTORISED EACH(i, PADDED(count)) {
        // NaN sorts with +inf, above every valid weight.
        signed_bits next = to_order(team->value[i] < INFINITY ? team->value[i] : INFINITY);
        order = GREATEST(order, next);
    }
    real peak = from_order((signed_bits)team_greatest(team, order)), sum = 0, squares = 0;
    int heaviest = 0;
    VECTORISED EACH(i, PADDED(count)) {
        int candidate = team->value[i] < peak ? TILE : i;
        heaviest = GREATEST(heaviest, TILE - candidate);
    }
    heaviest = LEAST(TILE - (int)team_greatest(team, heaviest), TILE - 1);
    u64 mass = 0;
    SUMMING(sum, squares, mass) EACH(i, PADDED(count)) {
        real weight = relative_weight(team->value[i], peak);
        u32 quantum = (int)(weight * (1 << QUANTUM_BITS) + 0.5);
        team->value[i] = weight;
        quantised[i] = quantum;
        sum += weight;
        squares += weight * weight;
        mass += quantum;
    }
    sum = team_sum(team, sum);
    squares = team_sum(team, squares);
    mass = team_count(team, mass);
    if (LANE == 0) {
        GLOBAL Tile *summary = job->tiles + tile;
        summary->peak = peak;
        summary->sum = sum;
        summary->squares = squares;
        summary->mass = mass;
        summary->heaviest = heaviest;
    }
    *total = sum;
    return heaviest;
}

// Moments are taken about the heaviest particle, so that a large mean does not cancel a small spread.
## Only a CPU's filter works on a private copy of its particles.
INLINE void summarise_column(SHARED Team *team, const Job *job, int tile, int count, int column,
                             ${"" if private_planes and not gpu else "GLOBAL "}const real *words, bool integer, int heaviest, real total) {
    real high = word_high(words[heaviest], integer), low = word_low(words[heaviest], integer), first = 0, second = 0;
    SUMMING(first, second) EACH(i, PADDED(count)) {
        real weight = team->value[i], gap = word_less(words[i], integer, high, low);
        gap = weight > 0 ? gap : 0;
        first += weight * gap;
        second += weight * gap * gap;
    }
    first = team_sum(team, first) / total;
    second = team_sum(team, second) / total;
    if (LANE == 0) {
        GLOBAL real *moments = job->moments + (size_t)tile * job->columns * COLUMN_SIZE;
        store_moments(moments, job->columns, column, high, low + first, second - first * first);
    }
}

typedef struct { real peak, sum, log_mean, ess; int heaviest_tile; } Totals;

// Leaves each tile's weight relative to the heaviest in its `factor`.
INLINE Totals merge_weights(SHARED Team *team, const Job *job) {
    GLOBAL Tile *tiles = job->tiles;
    int count = tiles_of(job->n), from_end = 0;
    signed_bits order = to_order(-INFINITY);
    EACH(t, count) order = GREATEST(order, to_order(tiles[t].peak));
    Totals totals = {from_order((signed_bits)team_greatest(team, order))};
    real sum = 0, squares = 0, sum_lost = 0, squares_lost = 0;
    EACH(t, count) {
        real factor = count == 1 ? 1 : relative_weight(tiles[t].peak, totals.peak);
        if (tiles[t].peak == totals.peak) from_end = GREATEST(from_end, count - t);
        tiles[t].factor = factor;
        add_compensated(&sum, &sum_lost, factor * tiles[t].sum);
        add_compensated(&squares, &squares_lost, factor * factor * tiles[t].squares);
    }
    totals.heaviest_tile = count - (int)team_greatest(team, from_end);
    totals.sum = team_sum(team, sum + sum_lost);
    totals.ess = totals.sum * (totals.sum / team_sum(team, squares + squares_lost));
    totals.log_mean = totals.peak + log(totals.sum / job->n);
    return totals;
}

INLINE GLOBAL real *report_at(const Job *job, int row) {
    return job->reports + ((size_t)(row - job->first_report) * job->members + job->member) * (REPORT_MOMENTS + COLUMN_SIZE * job->columns);
}

INLINE void merge_moments(SHARED Team *team, const Job *job, int row, Totals totals) {
    for (int column = 0; column < job->columns; column++) {
        size_t pitch = COLUMN_SIZE * job->columns;
        GLOBAL const real *heaviest = job->moments + totals.heaviest_tile * pitch;
        real high = heaviest[2 * column], low = remainder_of(heaviest, job->columns, column), first = 0, second = 0;
        EACH(t, tiles_of(job->n)) {
            GLOBAL const real *moments = job->moments + t * pitch;
            real weight = job->tiles[t].factor * job->tiles[t].sum;
            real gap = moments[2 * column] - high + (remainder_of(moments, job->columns, column) - low);
            first += weight > 0 ? weight * gap : 0;
            second += weight > 0 ? weight * (gap * gap + moments[2 * column + 1]) : 0;
        }
        first = team_sum(team, first) / totals.sum;
        second = team_sum(team, second) / totals.sum - first * first;
        if (LANE == 0) store_moments(report_at(job, row) + REPORT_MOMENTS, job->columns, column, high, low + first, second < 0 ? 0 : second);
    }
}

// Records a failure, which stops this member alone, and decides on resampling. Returns the decision.
INLINE bool judge_weights(SHARED Team *team, const Job *job, int row, Totals totals) {
    int failure = totals.peak == INFINITY ? INVALID : totals.peak == -INFINITY ? DEAD : HEALTHY;
    bool resample = !failure && (job->threshold >= 1 || totals.ess < job->threshold * job->n);
    if (LANE == 0) {
        GLOBAL Status *status = job->status;
        status->failure = failure;
        status->failed_row = row;
        status->heaviest = totals.heaviest_tile * TILE + job->tiles[totals.heaviest_tile].heaviest;
        status->resample = resample;
        status->ess = totals.ess;
    }
    return resample;
}

// Ends a row: evidence, ESS, moments and the decision to resample. Log-weights are stored as they are, and
// `log_mean` is taken off when they are next read, which keeps their mean weight at 1.
INLINE bool conclude(SHARED Team *team, const Job *job, int row, bool weighted) {
    GLOBAL Status *status = job->status;
    // The status counts only the draws left after whole offspring, unless the size itself is random.
    int drawn_before = row > 0 && status->resample ? ${"status" if scheme.split == "branching" else "job"}->draws : 0;
    Totals totals = merge_weights(team, job);
    merge_moments(team, job, row, totals);
    bool resample = judge_weights(team, job, row, totals);
    if (LANE == 0) {
        real increment = totals.peak == -INFINITY ? -INFINITY : weighted ? totals.log_mean : 0;
        real evidence = row ? status->evidence : 0, lost = row ? status->lost : 0;
        add_compensated(&evidence, &lost, increment);
        status->evidence = evidence;
        status->lost = lost;
        status->log_mean = increment;
        GLOBAL real *report = report_at(job, row);
        report[REPORT_INCREMENT] = increment;
        report[REPORT_ESS] = totals.ess;
        report[REPORT_RESAMPLE] = resample;
        report[REPORT_DRAWN_BEFORE] = drawn_before;
    }
    return resample;
}

## The sums of weights.cl, in a GPU's shape: one barrier finds the peak, and one more serves all the sums about it.
<%page args="is_integer"/>
#define COLUMNS_AT_ONCE (POSTED / 2 - 1)

// Of the lanes' peaks, the highest; and in *place, the first of their places that has it.
INLINE real team_peak(SHARED Team *team, signed_bits order, int *place) {
    signed_bits top = ${"warp_greatest" if double else "warp_highest"}(team, order);
    int first = -warp_highest(team, order == top ? -*place : -0x7FFFFFFF);
    if (IN_WARP == 0) team->peaks[WARP] = top, team->heaviest[WARP] = first;
    SYNC;
    for (int warp = 0; warp < WARPS; warp++) {
        signed_bits other = (signed_bits)team->peaks[warp];
        first = other > top ? team->heaviest[warp] : other == top ? LEAST(first, team->heaviest[warp]) : first;
        top = GREATEST(top, other);
    }
    *place = first;
    return from_order(top);
}

## Once sums 0 and 1 are posted: the body's `first` and `second` for each column. Then a lane runs `finish` on their totals.
<%def name="each_column(finish)">\
    for (int begin = 0; begin == 0 || begin < columns; begin += COLUMNS_AT_ONCE) {
        int end = LEAST(columns, begin + COLUMNS_AT_ONCE);
        if (begin) SYNC;
        for (int column = begin; column < end; column++) {
            real first = 0, second = 0;
${caller.body()}\
            post(team, 2 * (column - begin + 1), first);
            post(team, 2 * (column - begin + 1) + 1, second);
        }
        SYNC;
        for (int column = begin + LANE; column < end; column += LANES) {
            real total = collect(team, 0), first = collect(team, 2 * (column - begin + 1)) / total, second = collect(team, 2 * (column - begin + 1) + 1) / total;
            ${finish};
        }
    }
</%def>

INLINE void store_column(const Job *job, int tile, int column, real centre, real first, real second) {
    bool integer = ${is_integer};
    store_moments(moments_of(job, tile), job->columns, column, word_high(centre, integer), word_low(centre, integer) + first, second - first * first);
}

INLINE void summarise_tile(SHARED Team *team, const Job *job, int tile, int count, GLOBAL const real *words, size_t pitch, int columns) {
    GLOBAL u32 *quantised = job->quantised + start_of(job, tile);
    signed_bits order = to_order(-INFINITY);
    int heaviest = LANE;
    EACH(i, count) {
        signed_bits next = weight_order(team->value[i]);
        if (next > order) order = next, heaviest = i;
    }
    real peak = team_peak(team, order, &heaviest), sum = 0, squares = 0;
    u64 mass = 0;
    EACH(i, count) {
        real weight = team->value[i] = relative_weight(team->value[i], peak);
        mass += quantised[i] = quantum_of(weight);
        sum += weight;
        squares += weight * weight;
    }
    post(team, 0, sum);
    post(team, 1, squares);
    mass = warp_count(team, mass);
    if (IN_WARP == 0) team->whole[WARP] = mass;
<%self:each_column finish="store_column(job, tile, column, words[column * pitch + heaviest], first, second)">\
            GLOBAL const real *plane = words + column * pitch;
            bool integer = ${is_integer};
            real high = word_high(plane[heaviest], integer), low = word_low(plane[heaviest], integer);
            UNROLL for (int k = 0; k < RUN; k++) {
                int i = LANE + k * LANES;
                real weight = i < count ? team->value[i] : 0, gap = weight > 0 ? word_less(plane[i], integer, high, low) : 0;
                first += weight * gap;
                second += weight * gap * gap;
            }
</%self:each_column>\
    if (LANE == 0) {
        for (int warp = 1; warp < WARPS; warp++) mass += team->whole[warp];
        Totals totals = {peak, collect(team, 0), collect(team, 1), heaviest};
        store_totals(job->tiles + tile, totals);
        job->tiles[tile].mass = mass;
    }
}

INLINE Totals merge_records(SHARED Team *team, const Job *job, int from, int count, int span, int columns, GLOBAL real *merged) {
    GLOBAL Tile *tiles = job->tiles + from;
    signed_bits order = to_order(-INFINITY);
    int heaviest = LANE;
    EACH(t, count) if (to_order(tiles[t].peak) > order) order = to_order(tiles[t].peak), heaviest = t;
    real peak = team_peak(team, order, &heaviest), sum = 0, squares = 0;
    EACH(t, count) {
        real factor = tiles[t].factor = relative_weight(tiles[t].peak, peak);
        sum += factor * tiles[t].sum;
        squares += factor * factor * tiles[t].squares;
    }
    post(team, 0, sum);
    post(team, 1, squares);
<%self:each_column finish="store_merged(job, merged, from + heaviest, column, first, second)">\
            sum_tiles_moments(job, from, count, from + heaviest, column, &first, &second);
</%self:each_column>\
    Totals totals = {peak, collect(team, 0), collect(team, 1), (from + heaviest) * span + tiles[heaviest].heaviest};
    return totals;
}

INLINE Totals take_only_tile(SHARED Team *team, const Job *job, int columns, GLOBAL real *merged) {
    // Every lane must have read the status before lane 0 changes it.
    SYNC;
    EACH(column, columns) store_merged(job, merged, 0, column, 0, job->moments[2 * column + 1]);
    if (LANE == 0) job->tiles->factor = 1;
    Totals totals = {job->tiles->peak, job->tiles->sum, job->tiles->squares, job->tiles->heaviest};
    return totals;
}

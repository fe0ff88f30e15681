## The sums of weights.cl, in a CPU's shape. A filter's planes are then a private copy, whose address `space` is "".
<%page args="space, is_integer"/>
// Turns team->value from log-weights into weights. Returns the heaviest particle, and the sum in *total.
INLINE int summarise_weights(Team *team, const Job *job, int tile, int count, real *total) {
    GLOBAL u32 *quantised = job->quantised + start_of(job, tile);
    for (int i = count; i < PADDED(count); i++) team->value[i] = -INFINITY;
    signed_bits order = to_order(-INFINITY);
    VECTORISED EACH(i, PADDED(count)) {
        signed_bits next = weight_order(team->value[i]);
        order = GREATEST(order, next);
    }
    real peak = from_order(order), sum = 0, squares = 0;
    int heaviest = 0;
    VECTORISED EACH(i, PADDED(count)) {
        int candidate = team->value[i] < peak ? TILE : i;
        heaviest = GREATEST(heaviest, TILE - candidate);
    }
    heaviest = LEAST(TILE - heaviest, TILE - 1);
    u64 mass = 0;
    SUMMING(sum, squares, mass) EACH(i, PADDED(count)) {
        real weight = relative_weight(team->value[i], peak);
        u32 quantum = quantum_of(weight);
        team->value[i] = weight;
        quantised[i] = quantum;
        sum += weight;
        squares += weight * weight;
        mass += quantum;
    }
    Totals totals = {peak, sum, squares, heaviest};
    store_totals(job->tiles + tile, totals);
    job->tiles[tile].mass = mass;
    *total = sum;
    return heaviest;
}

INLINE void summarise_column(Team *team, const Job *job, int tile, int count, int column,
                             ${space}const real *words, bool integer, int heaviest, real total) {
    real high = word_high(words[heaviest], integer), low = word_low(words[heaviest], integer), first = 0, second = 0;
    SUMMING(first, second) EACH(i, PADDED(count)) {
        real weight = team->value[i], gap = word_less(words[i], integer, high, low);
        gap = weight > 0 ? gap : 0;
        first += weight * gap;
        second += weight * gap * gap;
    }
    first /= total;
    store_moments(moments_of(job, tile), job->columns, column, high, low + first, second / total - first * first);
}

INLINE void summarise_tile(Team *team, const Job *job, int tile, int count, ${space}const real *words, size_t pitch, int columns) {
    real total;
    int heaviest = summarise_weights(team, job, tile, count, &total);
    UNGATHERED for (int column = 0; column < columns; column++)
        summarise_column(team, job, tile, count, column, words + column * pitch, ${is_integer}, heaviest, total);
}

INLINE Totals merge_records(Team *team, const Job *job, int from, int count, int span, int columns, GLOBAL real *merged) {
    GLOBAL Tile *tiles = job->tiles + from;
    int from_end = 0;
    signed_bits order = to_order(-INFINITY);
    EACH(t, count) order = GREATEST(order, to_order(tiles[t].peak));
    real peak = from_order(order), sum = 0, squares = 0, sum_lost = 0, squares_lost = 0;
    EACH(t, count) {
        real factor = count == 1 ? 1 : relative_weight(tiles[t].peak, peak);
        if (tiles[t].peak == peak) from_end = GREATEST(from_end, count - t);
        tiles[t].factor = factor;
        add_compensated(&sum, &sum_lost, factor * tiles[t].sum);
        add_compensated(&squares, &squares_lost, factor * factor * tiles[t].squares);
    }
    int heaviest = count - from_end;
    Totals totals = {peak, sum + sum_lost, squares + squares_lost, (from + heaviest) * span + tiles[heaviest].heaviest};
    for (int column = 0; column < columns; column++) {
        real first, second;
        sum_tiles_moments(job, from, count, from + heaviest, column, &first, &second);
        store_merged(job, merged, from + heaviest, column, first / totals.sum, second / totals.sum);
    }
    return totals;
}

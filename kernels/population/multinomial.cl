## Sorted uniform points, as running sums of exponential spacings: integers again, summed within each tile.
#define SPACING_UNIT ${float(2**20)}

INLINE void draw_spacings(SHARED Team *team, const Job *job, int tile, int row) {
    // Draws may outnumber particles, so a team can have several tiles of them.
    for (; tile * TILE < job->status->draws; tile += job->own_tiles) {
        int count = count_in(tile, job->status->draws);
        VECTORISED EACH(i, TILE / 4) {
            Words words = smc_block(job->key, tile * (TILE / 4) + i, row, FOR_SPACING, 0);
% for quarter, word in enumerate("abcd"):
            team->index[${quarter} * (TILE / 4) + i] = (int)(1 - SPACING_UNIT * smc_log_positive(smc_fine_unit(words.${word})));
% endfor
        }
        SYNC;
        u64 mine = 0;
        EACH_IN_RUN(i, count) mine += team->index[i];
        u32 running = team_before(team, mine);
        u64 total = team_count(team, mine);
        EACH_IN_RUN(i, count) job->points[tile * TILE - job->first_point + i] = running += team->index[i];
        if (LANE == 0) job->tiles[tile].spacing = total;
        SYNC;
        if (job->draws <= job->n) break;
    }
}

// Over ranks, each holds only the tiles of points that may fall among its particles.
INLINE int point_tiles_of(const Job *job, int draws) { return job->is_spread ? job->point_tiles : tiles_of(draws); }

INLINE void scan_spacings(SHARED Team *team, const Job *job, int row) {
    GLOBAL Tile *tiles = job->tiles + job->first_point / TILE;
    int count = point_tiles_of(job, job->status->draws);
    u64 mine = 0;
    EACH_IN_RUN(t, count) mine += tiles[t].spacing;
    u64 running = team_before(team, mine), total = team_count(team, mine);
    if (job->is_spread) running += job->earlier, total = job->overall;
    EACH_IN_RUN(t, count) {
        tiles[t].points_before = running;
        running += tiles[t].spacing;
    }
    if (LANE == 0) {
        // One more spacing ends the line, with a margin for the error of positions.
        total += 16 + (int)(-SPACING_UNIT * smc_log_positive(smc_fine_unit(smc_block(job->key, 0, row, FOR_LAST_SPACING, 0).a)));
        job->status->rate = multiply_high(job->status->reciprocal, total << 2);
    }
}

INLINE u64 point_at(const Job *job, int j) { return job->tiles[(u32)j / TILE].points_before + job->points[j - job->first_point]; }

// How many points lie at or below `position`; `known` of them do, or it is negative if nothing is known.
INLINE int points_below(const Job *job, u64 position, int known, int draws) {
    if (known >= 0)
        for (int tries = 0; tries < 16; tries++, known++)
            if (known == draws || point_at(job, known) > position) return known;
    int low = job->first_point / TILE, high = low + point_tiles_of(job, draws);
    while (high - low > 1) {
        int middle = (low + high) / 2;
        if (job->tiles[middle].points_before <= position) low = middle; else high = middle;
    }
    low *= TILE;
    high = LEAST(low + TILE, draws);
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (point_at(job, middle) <= position) low = middle + 1; else high = middle;
    }
    return low;
}

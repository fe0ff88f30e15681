## The integer scan behind every resampling scheme. A particle's cumulative weight maps to a position on a line of
## draws, with 31 bits after the point. The map is monotone, and a zero weight does not move it.
#define POINT_BITS 31
#define MASS_SHIFT ${63 - 30 - (tile.bit_length() - 1)}

// About 2^125 / x, for x in [2^62, 2^63), by Newton's method from a float.
INLINE u64 reciprocal(u64 x) {
    u64 estimate = (u64)(1.0f / (float)(int)(x >> 32) * ${float(2**60)}f) << 33;
    UNROLL for (int k = 0; k < 2; k++) estimate = multiply_high(estimate, ((u64)1 << 63) - multiply_high(x << 1, estimate)) << 2;
    return estimate;
}

// Offsets stay 2^-25 clear of a stratum's ends, which is more than the error of any position.
INLINE u32 offset_from(u32 word) { return (word >> 8 << 7) | 64; }

INLINE u64 tile_share(u64 mass, u64 scale) { return multiply_high(mass << MASS_SHIFT, scale); }

INLINE u64 scale_tile(const Job *job, GLOBAL Tile *tile) {
    tile->scale = (u64)(i64)(tile->factor * (real)((u64)1 << (leading_zeros(tiles_of(job->n)) - 2))) << 1;
    return tile_share(tile->mass, tile->scale);
}

// Lays some tiles end to end from `start` on, given the sum of the shares in this lane's run of them.
INLINE void place_tiles(SHARED Team *team, GLOBAL Tile *tiles, int count, u64 start, u64 mine) {
    u64 running = start + team_before(team, mine);
    EACH_IN_RUN(t, count) {
        tiles[t].before = running;
        running += tile_share(tiles[t].mass, tiles[t].scale);
    }
}

INLINE void set_rate(GLOBAL Status *status, u64 total) {
    total = total ? total : 1;
    status->shift = leading_zeros(total);
    status->reciprocal = reciprocal(total << (status->shift - 1));
    status->rate = multiply_high(status->reciprocal, (u64)status->draws << (POINT_BITS + 2));
}

enum { PLANNED, AFTER_MERGING, AFTER_SPLITTING };

// Scans the tiles' masses for `draws` draws; or over ranks, and for a GPU's groups, leaves that to groups.cl.
INLINE void plan_draws(SHARED Team *team, const Job *job, int row, int draws) {
    int count = tiles_of(job->n);
    bool is_left = !job->is_one_tile && (job->is_spread${" || job->groups > 1" if gpu else ""});
    u64 total = 0;
    if (job->is_one_tile) {
        if (LANE == 0) job->tiles->before = 0, total = scale_tile(job, job->tiles);
    } else if (!is_left) {
        SYNC;
        UNGATHERED EACH_IN_RUN(t, count) total += scale_tile(job, job->tiles + t);
        place_tiles(team, job->tiles, count, 0, total);
        total = team_count(team, total);
    }
    if (LANE == 0) {
        GLOBAL Status *status = job->status;
        status->draws = draws;
        status->offset = offset_from(smc_block(job->key, 0, row, FOR_OFFSET, 0).a);
        status->planning = is_left ? AFTER_MERGING : PLANNED;
        set_rate(status, total);
    }
}

typedef struct { u64 before, scale, rate; int shift; } Ruler;

INLINE Ruler ruler_for(const Job *job, int tile) {
    Ruler ruler = {job->tiles[tile].before, job->tiles[tile].scale, job->status->rate, job->status->shift};
    return ruler;
}

// `running` is the sum of the tile's quantised weights so far.
INLINE u64 position_of(Ruler ruler, u64 running) {
    return multiply_high((ruler.before + tile_share(running, ruler.scale)) << ruler.shift, ruler.rate);
}

// The sum of a tile's values before this lane's run.
INLINE u64 before_run(SHARED Team *team, GLOBAL const u32 *values, int count) {
    u64 mine = 0;
    EACH_IN_RUN(i, count) mine += values[i];
    return team_before(team, mine);
}

## Schemes that first hand out whole offspring, kept in `ends`, and then draw the rest.
#define ONE_DRAW (1 << QUANTUM_BITS)

% if scheme.split == "pivotal":
// Srinivasan's sampling process (Gerber, Chopin and Whiteley, 2019): two fractions meet, and one leaves as 0 or 1.
typedef struct { int holder; u32 fraction; } Pivot;

// Returns who gains a whole offspring, or -1.
INLINE int meet(Pivot *pivot, int other, u32 fraction, u32 word) {
    u32 sum = pivot->fraction + fraction;
    bool full = sum >= ONE_DRAW;
    bool stays = full ? multiply_high32(word, 2u * ONE_DRAW - sum) >= ONE_DRAW - fraction : multiply_high32(word, sum) >= fraction;
    int winner = !full ? -1 : stays ? other : pivot->holder;
    pivot->holder = stays && sum > 0 ? pivot->holder : other;
    pivot->fraction = full ? sum - ONE_DRAW : sum;
    return winner;
}
% endif

% if scheme.split == "branching":
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%compiler:code>
ENTRY void draw_offspring(GLOBAL int *offspring, SHARED const real *means, int count, Stream *stream) {
    EACH(i, count) {
        Rng rng = smc_rng(i);
        offspring[i] = poisson_rng(&rng, means[i]);
    }
}
</%compiler:code>
% endif

INLINE void split_whole(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n);
    GLOBAL u32 *quantised = job->quantised + start_of(job, tile);
    GLOBAL int *whole = job->ends + start_of(job, tile);
    GLOBAL Tile *summary = job->tiles + tile;
    u64 wholes = 0, mass = 0;
% if scheme.split in ("killing", "pivotal"):
    VECTORISED EACH(i, PADDED(count)) team->index[i] = smc_block(job->key, tile * TILE + i, row, FOR_SPLIT, 0).a;
    SYNC;
% endif
% if scheme.split == "killing":
    // A particle survives with chance weight / largest weight.
    real factor = summary->factor;
    EACH(i, count) whole[i] = ((u32)team->index[i] >> 2) < (u32)(factor * quantised[i]);
    EACH(i, count) wholes += whole[i];
% else:
    Ruler ruler = ruler_for(job, tile);
    u64 running = before_run(team, quantised, count), previous = position_of(ruler, running);
    EACH_IN_RUN(i, count) {
        running += quantised[i];
        // A share within rounding of a whole number is that number.
        u64 position = position_of(ruler, running), share = position - previous + 8;
        u32 fraction = share & ((1u << POINT_BITS) - 1);
        previous = position;
% if scheme.split == "branching":
        team->value[i] = (real)(i64)(share - 8) * ${2.0**-31};
        whole[i] = 0;
        quantised[i] = 0;
% else:
        whole[i] = share >> POINT_BITS;
        quantised[i] = fraction <= 16 ? 0 : (fraction - 8) >> 1;
% endif
        wholes += whole[i];
        mass += quantised[i];
    }
% endif
% if scheme.split == "branching":
    Stream stream;
    open_stream(&stream, job->key, tile * TILE, row, FOR_BRANCHING, 0);
    SYNC;
    draw_offspring(whole, team->value, count, &stream);
    EACH(i, count) wholes += whole[i];
% endif
% if scheme.split == "pivotal":
    // Fractions meet along each lane's run, then across lanes, and in replan across tiles.
    Pivot pivot = {0, 0};
    EACH_IN_RUN(i, count) {
        int winner = meet(&pivot, i, quantised[i], team->index[i]);
        if (winner >= 0) whole[winner]++, wholes++;
    }
    SYNC;
    team->index[2 * LANE] = pivot.holder;
    team->index[2 * LANE + 1] = pivot.fraction;
    SYNC;
    if (LANE == 0) {
        for (int lane = 1; lane < LANES; lane++) {
            u32 word = smc_block(job->key, tile * TILE + lane, row, FOR_MEETING_OF_LANES, 0).a;
            int winner = meet(&pivot, team->index[2 * lane], team->index[2 * lane + 1], word);
            if (winner >= 0) whole[winner]++, wholes++;
        }
        summary->holder = pivot.holder;
        summary->bonus = 0;
    }
    mass = LANE == 0 ? pivot.fraction : 0;
% endif
    wholes = team_count(team, wholes);
    mass = team_count(team, mass);
    if (LANE == 0) {
        summary->whole = wholes;
% if scheme.split != "killing":
        summary->mass = mass;
        summary->factor = 1;
% endif
    }
}

INLINE void replan(SHARED Team *team, const Job *job, int row) {
% if scheme.split == "pivotal":
    // The meetings go from tile to tile, so every rank has been sent all the records.
    GLOBAL Tile *tiles = job->tiles;
    int count = tiles_of(job->n);
    bool is_own = false;
    if (LANE == 0) {
        Pivot pivot = {0, 0};
        int given = 0;
        for (int t = 0; t < count; t++) {
            int winner = meet(&pivot, t, tiles[t].mass, smc_block(job->key, t, row, FOR_MEETING_OF_TILES, 0).a);
            if (winner >= 0) tiles[winner].bonus = 1;
            given += tiles[t].whole + (winner >= 0);
        }
        // The last fraction is 0 or 1 but for rounding.
        tiles[pivot.holder].bonus += job->draws - given;
        for (int t = 0; t < count; t++) tiles[t].whole += tiles[t].bonus;
    }
    SYNC;
% else:
    GLOBAL Tile *tiles = job->tiles + job->first_tile;
    int count = job->own_tiles;
    bool is_own = job->is_spread;
% endif
    u64 mine = 0;
    EACH_IN_RUN(t, count) mine += tiles[t].whole;
    int running = team_before(team, mine), total = team_count(team, mine);
    if (is_own) running += job->earlier, total = job->overall;
    EACH_IN_RUN(t, count) {
        tiles[t].wholes_before = running;
        running += tiles[t].whole;
    }
% if scheme.points:
    plan_draws(team, job, row - 1, job->draws - total);
    if (LANE == 0 && job->status->planning) job->status->planning = AFTER_SPLITTING;
% else:
    if (LANE == 0) job->status->draws = total;
% endif
}

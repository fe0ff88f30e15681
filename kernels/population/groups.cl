## Work on groups of tiles that needs a launch of its own. On a GPU no team merges or scans more than a group's records,
## and here a phase's `tile` is a group. Over ranks, each scans its own tiles.
<%namespace name="job" file="/population/job.cl"/>
<%include file="/library/engine.cl"/>
${job.declare("")}
<%include file="/population/weights.cl" args="is_integer='false'"/>
<%include file="/population/plan.cl"/>

// Returns the sum of the shares in this lane's run of them.
INLINE u64 scale_tiles(const Job *job, GLOBAL Tile *tiles, int count) {
    u64 mine = 0;
    EACH_IN_RUN(t, count) {
% if gpu:
        // Merging left each tile's weight relative to its group's.
        if (job->groups > 1 && job->status->planning == AFTER_MERGING) tiles[t].factor = relative_weight(tiles[t].peak, job->status->peak);
% endif
        mine += scale_tile(job, tiles + t);
    }
    return mine;
}

INLINE void scale_own(SHARED Team *team, const Job *job, int row) {
    u64 mine = scale_tiles(job, job->tiles + job->first_tile, job->own_tiles);
    place_tiles(team, job->tiles + job->first_tile, job->own_tiles, 0, mine);
    mine = team_count(team, mine);
    if (LANE == 0) job->status->own_mass = mine;
}

INLINE void place_own(SHARED Team *team, const Job *job, int row) {
    EACH(t, job->own_tiles) job->tiles[job->first_tile + t].before += job->earlier;
    if (LANE == 0) {
        set_rate(job->status, job->overall);
        job->status->planning = PLANNED;
    }
}

INLINE void merge_level(SHARED Team *team, const Job *job, int group, int row) { merge_group(team, job, job->deepest, group); }

// These two take the top level's groups. A group's `bonus` carries the status's request on to place_group, which clears it.
// With no request they take no tiles: after an early return, PoCL 3 would compile their barriers to an endless loop.
INLINE void scale_group(SHARED Team *team, const Job *job, int group, int row) {
    GLOBAL Tile *own = job->tiles + job->first_group + group;
    int planning = job->status->planning, from = edge_of(job, job->top_groups, group);
    int count = planning ? edge_of(job, job->top_groups, group + 1) - from : 0;
    u64 mine = team_count(team, scale_tiles(job, job->tiles + from, count));
    if (LANE == 0) own->bonus = planning, own->mass = planning ? mine : own->mass;
}

INLINE void place_group(SHARED Team *team, const Job *job, int group, int row) {
    int from = edge_of(job, job->top_groups, group);
    GLOBAL Tile *groups = job->tiles + job->first_group, *tiles = job->tiles + from;
    int planning = groups[group].bonus, count = planning ? edge_of(job, job->top_groups, group + 1) - from : 0;
    u64 earlier = 0, mine = 0;
    // The first group has none before it, so it adds up all of them for the status.
    EACH(other, group ? group : job->top_groups) earlier += groups[other].mass;
    earlier = team_count(team, earlier);
    EACH_IN_RUN(t, count) mine += tile_share(tiles[t].mass, tiles[t].scale);
    place_tiles(team, tiles, count, group ? earlier : 0, mine);
    if (planning && group == 0 && LANE == 0) {
        set_rate(job->status, earlier);
        job->status->planning = PLANNED;
    }
}

${job.entries("", fused=False)}

## On a GPU, no team merges or scans more than a group's worth of records, however many tiles there are. A group has a record
## like a tile's, after theirs. Here a phase's `tile` is a group.
<%namespace name="job" file="/population/job.cl"/>
<%include file="/library/engine.cl"/>
${job.declare("")}
<%include file="/population/weights.cl" args="is_integer='false'"/>
<%include file="/population/plan.cl"/>

INLINE int tiles_in(const Job *job, int group) { return LEAST(job->group_size, tiles_of(job->n) - group * job->group_size); }

INLINE void merge_group(SHARED Team *team, const Job *job, int group, int row) {
    int own = first_group(job) + group;
    Totals totals = merge_records(team, job, group * job->group_size, tiles_in(job, group), TILE, job->columns, moments_of(job, own));
    if (LANE == 0) store_totals(job->tiles + own, totals);
}

// A group's `bonus` carries the status's request on to place_group, which clears it.
INLINE void scale_group(SHARED Team *team, const Job *job, int group, int row) {
    GLOBAL Tile *own = job->tiles + first_group(job) + group, *tiles = job->tiles + group * job->group_size;
    if (LANE == 0) own->bonus = job->status->planning;
    if (!job->status->planning) return;
    u64 mine = 0;
    EACH(t, tiles_in(job, group)) {
        tiles[t].factor *= own->factor;
        mine += scale_tile(job, tiles + t);
    }
    mine = team_count(team, mine);
    if (LANE == 0) own->mass = mine, own->factor = 1;
}

INLINE void place_group(SHARED Team *team, const Job *job, int group, int row) {
    GLOBAL Tile *groups = job->tiles + first_group(job), *tiles = job->tiles + group * job->group_size;
    if (!groups[group].bonus) return;
    u64 earlier = 0, mine = 0;
    // The first group has none before it, so it adds up all of them for the status.
    EACH(other, group ? group : job->groups) earlier += groups[other].mass;
    earlier = team_count(team, earlier);
    EACH_IN_RUN(t, tiles_in(job, group)) mine += tile_share(tiles[t].mass, tiles[t].scale);
    place_tiles(team, tiles, tiles_in(job, group), group ? earlier : 0, mine);
    if (group == 0 && LANE == 0) {
        set_rate(job->status, earlier);
        job->status->planning = 0;
    }
}

${job.entries("", fused=False)}

## A program over populations is a list of phases, each run by one team per tile or one team per member.
## They are launched one by one, or all in one launch: by a GPU's single team, or on a CPU by a crew of them.
<%!
    from gpusmc.population.records import RECORDS

    POPULATION = """GLOBAL Status *status, GLOBAL Tile *tiles, GLOBAL real *moments, GLOBAL real *log_weights,
        GLOBAL u32 *quantised, GLOBAL int *ends, GLOBAL u32 *points, GLOBAL real *reports, GLOBAL real *states,
        GLOBAL u32 *boards, int crew_size, u64 seed, real threshold, u32 epoch, int n, int draws, int stride,
        int members, int planes, int columns, int slots, int weight_slots, int first_member, int first_tile,
        int own_tiles, int tile_pitch, int first_point, int point_pitch, int first_report, int point_tiles,
        int groups, int top_groups, int first_group, int deepest, int shallowest, int first_node, int last_node,
        int is_partial, int is_spread, u64 earlier, u64 overall"""

    def listed(arguments):
        return [" ".join(argument.split()) for argument in f"{POPULATION}, {arguments}".split(",") if argument.strip()]
%>

<%def name="declare(arguments)">
% for name, layout in RECORDS.items():
typedef struct {
% for field, kind in layout:
    ${kind} ${field};
% endfor
} ${name};
% endfor

// A kernel's arguments, with the per-member arrays moved on to one member.
typedef struct {
% for argument in listed(arguments):
    ${argument};
% endfor
    int member;
    u64 key;
    bool is_one_tile;
} Job;

// Where a tile starts in this process's share of the particles.
INLINE int start_of(const Job *job, int tile) { return (tile - job->first_tile) * TILE; }

// Rows take turns in a ring of slots: two for a plain run, more to keep history.
INLINE size_t slot_of(const Job *job, int row, int slots) { return (size_t)(row % slots) * job->members + job->member; }
INLINE GLOBAL real *states_at(const Job *job, int row) {
    return job->states + slot_of(job, row, job->slots) * job->planes * job->stride;
}
INLINE GLOBAL real *log_weights_at(const Job *job, int row) {
    return job->log_weights + slot_of(job, row, job->weight_slots) * job->stride;
}
</%def>

<%def name="entry(name, arguments, chosen)">
KERNEL void ${name}(${", ".join(listed(arguments))}, int phase, int first_row, int last_row) {
    DECLARE_SHARED Team team;
    Job job = {${", ".join(argument.split()[-1].lstrip("*") for argument in listed(arguments))}};
% if chosen is not None:
    phase = ${chosen};
% endif
    bool per_tile = ${" || ".join(f"phase == {k}" for k, phase in enumerate(phases) if phase.per_tile)};
    int tile_begin = first_tile + (per_tile ? TEAM % own_tiles : 0), tile_count = per_tile ? 1 : own_tiles;
% if gpu:
    job.member = per_tile ? TEAM / own_tiles : TEAM;
% else:
    crew_size = phase < 0 ? crew_size : 1;
    job.member = TEAM / (per_tile ? own_tiles : crew_size);
    Crew crew = join_crew(boards, crew_size, job.member, TEAM % crew_size, tile_begin, tile_count);
% endif
    job.key = smc_key(seed, first_member + job.member, epoch);
## On a GPU only a population of one tile runs all its phases in one launch.
    job.is_one_tile = ${"true" if gpu and chosen == -1 else "n <= TILE"};
    job.status += job.member;
    job.tiles += (size_t)job.member * tile_pitch;
    job.moments += (size_t)job.member * tile_pitch * COLUMN_SIZE * columns;
    job.quantised += (size_t)job.member * stride;
    job.ends += (size_t)job.member * stride;
    job.points += (size_t)job.member * point_pitch;
% if panel:
    enter_unit(&job);
% endif
    for (int row = first_row; row < ${"last_row" if chosen in (None, -1) else "first_row + 1"}; row++) {
% if own_keys:
        job.key = key_of(&job, row);
% endif
% for k, phase in enumerate(phases):
% if chosen in (None, -1, k):
<% wanted = f"(phase < 0 || phase == {k}) && {phase.when}(&job, row)" %>\
% if phase.merges and not gpu:
        if (crew.leading && ${wanted}) {
            merge_levels(&team, &job);
            if (!is_partial) ${phase.name}(&team, &job, row${phase.extra});
        }
% elif not phase.per_tile:
        if (${"" if gpu else "crew.leading && "}${wanted}) {
            ${phase.name}(&team, &job, row${phase.extra});
            SYNC;
        }
% elif gpu:
        if (${wanted}) {
            ${phase.name}(&team, &job, ${"0" if chosen == -1 else "tile_begin"}, row${phase.extra});
            ${"SYNC;" if chosen == -1 else ""}
        }
% else:
        if (begin_step(&crew, crew.leading && ${wanted}))
            for (int tile; (tile = claim_tile(&crew)) >= 0;) ${phase.name}(&team, &job, tile, row${phase.extra});
% endif
% endif
% endfor
    }
% if not gpu:
    leave_crew(&crew);
% endif
}
</%def>

## A CPU compiles one kernel for all phases. On a GPU each also gets its own, with its own register count.
<%def name="entries(arguments, fused=True)">
% if gpu:
% if fused:
${entry("all_phases", arguments, -1)}
% endif
% for k, phase in enumerate(phases):
${entry(f"phase_{k}_{phase.name}", arguments, k)}
% endfor
% else:
<%include file="/population/crew.cl"/>
${entry("all_phases", arguments, None)}
% endif
</%def>

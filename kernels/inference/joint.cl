## The log-density of a whole path and its observations, for each member's parameters. A team takes a member.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%include file="/runs/model.cl"/>
<%
    words = len(model.state.words)
    probes = "log_init" not in model.functions and bool(model.reads("Params", "init"))
%>
<%compiler:code>
ENTRY void path_terms(SHARED real *terms, GLOBAL const real *path, size_t row_size, GLOBAL const int *schedule, int first, int count,
                      int member, ${compiler.attr.INPUTS}) {
    EACH(i, count) {
        int row = first + i;
        smc_where(row, member, true);
        ${compiler.state("path + row * row_size", 1)}
        ${compiler.state("path + max(row - 1, 0) * row_size", 1, "previous")}
        ${compiler.params()}
        ${compiler.row("record + row")}
        real term = row > 0 ? user_log_transition(&s, &previous, &p, &d) : ${"user_log_init(&s, &p, &d)" if "log_init" in model.functions else "0"};
        terms[i] = term + (is_observed(schedule, row) ? user_log_likelihood(&s, &p, &d) : 0);
    }
}

% if probes:
ENTRY void draw_starts(SHARED real *digests, int count, ${compiler.attr.INPUTS}, Stream *stream) {
    EACH(i, count) {
        State s = {0};
        ${compiler.params()}
        ${compiler.row()}
        Rng rng = smc_rng(i);
        user_init(&s, &p, &d, &rng);
        real_bits digest = 0;
% for field in model.state.fields:
        for (int k = 0; k < ${field.size}; k++) digest = digest * 0x9E3779B1u + (${f"((int *)&s.{field.name})[k]" if field.integer else f"to_bits(((real *)&s.{field.name})[k])"});
% endfor
        digests[i] = from_bits(digest);
    }
}
% endif
</%compiler:code>

#define START_PROBES 256
KERNEL void joint_density(GLOBAL real *evidence, GLOBAL int *moved_start, GLOBAL const real *paths, GLOBAL const real *params,
                          GLOBAL const real *records, GLOBAL const int *schedule, ${compiler.attr.TABLES},
                          u64 params_offset, u64 other_offset, int params_pitch, int record_pitch, int rows, int members, u64 seed, u32 epoch) {
    DECLARE_SHARED Team team;
    Inputs inputs = {params + params_offset + TEAM, (size_t)params_pitch, records, (size_t)record_pitch, real_tables, int_tables};
    real sum = 0, lost = 0;
    for (int first = 0; first < rows; first += TILE) {
        int count = LEAST(TILE, rows - first);
        path_terms(team.value, paths + (size_t)TEAM * ${words}, (size_t)members * ${words}, schedule, first, count, TEAM, UNPACKED(inputs));
        EACH(i, count) add_compensated(&sum, &lost, team.value[i]);
    }
    sum = team_sum(&team, sum);
    lost = team_sum(&team, lost);
    if (LANE == 0) {
        evidence[2 * TEAM] = sum;
        evidence[2 * TEAM + 1] = lost;
    }
% if probes:
    // Leaving the first state's density out is right only if the parameters do not affect it. A discrete draw seldom
    // shows that they do, so many are compared, and new ones at every step.
    int count = params_offset == other_offset ? 0 : START_PROBES;
    for (int side = 0; side < 2; side++) {
        Stream stream;
        open_stream(&stream, smc_key(seed, TEAM, epoch), 0, 0, FOR_START_PROBE, 0);
        inputs.params = params + (side ? other_offset : params_offset) + TEAM;
        draw_starts(team.value + side * START_PROBES, count, UNPACKED(inputs), &stream);
    }
    u64 differing = 0;
    EACH(i, count) differing += to_bits(team.value[i]) != to_bits(team.value[START_PROBES + i]);
    differing = team_count(&team, differing);
    if (LANE == 0 && differing) moved_start[TEAM] = 1;
% endif
}

## Sums and scans over a GPU's team. Each is done within warps first: by shuffles on CUDA, and by sub-groups where OpenCL
## has them. Elsewhere the whole team counts as one warp, and works through local memory. The order is fixed, so the bits are.
<%
    operations = {"sum": ("real", "narrow", "add"), "count": ("u64", "wide", "add"), "greatest": ("i64", "wide", "max"),
                  "highest": ("int", "wide", "max")}
    rakes = min(8, lanes)

    def combined(name, left, right):
        kind, _, how = operations[name]
        return f"{left} + ({kind}){right}" if how == "add" else f"GREATEST({left}, ({kind}){right})"
%>
#define POSTED ${64 if dialect == "cuda" else 16}

typedef struct {
#ifdef WARP_THROUGH_MEMORY
    u64 wide[LANES + ${rakes}];
    real narrow[LANES + ${rakes}];
#endif
    // What each warp posts for the others. Each use has its own, so that one barrier is enough for it.
    u64 whole[MOST_WARPS], scanned[MOST_WARPS], peaks[MOST_WARPS];
    int heaviest[MOST_WARPS];
    real part[MOST_WARPS], posted[POSTED][MOST_WARPS];
    real value[GREATEST(TILE, 4 * LANES)];
    int index[GREATEST(TILE, 4 * LANES)] __attribute__((aligned(16)));
} Team;

// A lane's consecutive items, which move in as few accesses as may be.
typedef struct { int each[RUN]; } Run;
<% piece = min(4, tile // lanes) %>\
% for name, space in (("global", "GLOBAL"), ("shared", "SHARED")):
INLINE Run load_${name}_run(${space} const int *items) {
    Run run;
    UNROLL for (int k = 0; k < RUN; k += ${piece}) {
        int${piece} piece = *(${space} const int${piece} *)(items + LANE * RUN + k);
        ${", ".join(f"run.each[k + {place}] = piece.{part}" for place, part in enumerate("xyzw"[:piece]))};
    }
    return run;
}

INLINE void store_${name}_run(${space} int *items, Run run) {
    UNROLL for (int k = 0; k < RUN; k += ${piece}) {
        int${piece} piece;
        ${", ".join(f"piece.{part} = run.each[k + {place}]" for place, part in enumerate("xyzw"[:piece]))};
        *(${space} int${piece} *)(items + LANE * RUN + k) = piece;
    }
}
% endfor

## Every lane of the warp gets the result.
% for name, (kind, scratch, how) in operations.items():
INLINE ${kind} warp_${name}(SHARED Team *team, ${kind} value) {
% if dialect == "cuda":
    UNROLL for (int gap = 16; gap; gap >>= 1) {
        ${kind} other = __shfl_xor_sync(~0u, value, gap);
        value = ${combined(name, "value", "other")};
    }
% else:
#ifdef WARP_THROUGH_MEMORY
    team->${scratch}[LANE] = value;
    SYNC;
    if (LANE < ${rakes}) {
        for (int k = LANE + ${rakes}; k < LANES; k += ${rakes}) value = ${combined(name, "value", f"team->{scratch}[k]")};
        team->${scratch}[LANES + LANE] = value;
    }
    SYNC;
    value = team->${scratch}[LANES];
    for (int k = 1; k < ${rakes}; k++) value = ${combined(name, "value", f"team->{scratch}[LANES + k]")};
#else
    value = sub_group_reduce_${how}(value);
#endif
% endif
    return value;
}
% endfor

## Over the lanes before this one, of values that are not negative. A barrier must come before the next call.
% for name, function in (("count", "scan_count"), ("highest", "scan_highest")):
<% kind, _, how = operations[name] %>\
INLINE ${kind} ${function}(SHARED Team *team, ${kind} value) {
    ${kind} before = 0;
% if dialect == "cuda":
    UNROLL for (int gap = 1; gap < 32; gap <<= 1) {
        ${kind} other = __shfl_up_sync(~0u, value, gap);
        if (IN_WARP >= gap) value = ${combined(name, "value", "other")}${f", before = {combined(name, 'before', 'other')}"};
    }
% else:
#ifdef WARP_THROUGH_MEMORY
    team->wide[LANE] = value;
    SYNC;
    if (LANE < ${rakes}) {
        ${kind} part = 0;
        for (int k = 0; k < ${lanes // rakes}; k++) part = ${combined(name, "part", f"team->wide[LANE * {lanes // rakes} + k]")};
        team->wide[LANES + LANE] = part;
    }
    SYNC;
    int rake = LANE / ${lanes // rakes};
    for (int k = 0; k < rake; k++) before = ${combined(name, "before", "team->wide[LANES + k]")};
    for (int k = rake * ${lanes // rakes}; k < LANE; k++) before = ${combined(name, "before", "team->wide[k]")};
#else
    before = sub_group_scan_exclusive_${how}(value);
    before = GREATEST(before, 0);
    value = ${combined(name, "value", "before")};
#endif
% endif
#ifndef WARP_THROUGH_MEMORY
    if (IN_WARP == WARP_SIZE - 1) team->scanned[WARP] = value;
    SYNC;
    for (int warp = 0; warp < WARPS - 1; warp++)
        if (warp < WARP) before = ${combined(name, "before", "team->scanned[warp]")};
#endif
    return before;
}
% endfor

INLINE u64 team_before(SHARED Team *team, u64 value) {
    value = scan_count(team, value);
    SYNC;
    return value;
}

## Every lane of the team gets the result.
% for name, board in (("sum", "part"), ("count", "whole"), ("greatest", "whole")):
<% kind = operations[name][0] %>\
INLINE ${kind} team_${name}(SHARED Team *team, ${kind} value) {
    value = warp_${name}(team, value);
#ifndef WARP_THROUGH_MEMORY
    SYNC;
    if (IN_WARP == 0) team->${board}[WARP] = value;
    SYNC;
    value = team->${board}[0];
    for (int warp = 1; warp < WARPS; warp++) value = ${combined(name, "value", f"team->{board}[warp]")};
#endif
    return value;
}
% endfor

// Up to POSTED sums share one barrier: post each, wait, and then any lane may collect any of them.
INLINE void post(SHARED Team *team, int place, real value) {
    value = warp_sum(team, value);
    if (IN_WARP == 0) team->posted[place][WARP] = value;
}

INLINE real collect(SHARED Team *team, int place) {
    real sum = team->posted[place][0];
    for (int warp = 1; warp < WARPS; warp++) sum += team->posted[place][warp];
    return sum;
}

## A team owns a tile of particles. On a CPU it is one work-item that loops over the tile in vectors; on a
## GPU it is a work-group. Code written with these macros serves both.
#define TILE ${tile}
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define GREATEST(a, b) ((a) > (b) ? (a) : (b))
#define PRAGMA(text) _Pragma(#text)

% if gpu:
#define LANES ${lanes}
#define RUN (TILE / LANES)
#define VECTORISED_BY(width)
#define SUMMING(...)
#define UNGATHERED
#define PADDED(count) (count)
% else:
#define LANES 1
#define LANE 0
#define SHARED
#define DECLARE_SHARED
#define SYNC
#ifdef __clang__
#define VECTORISED_BY(width) PRAGMA(clang loop vectorize(enable) vectorize_width(width) interleave_count(1) unroll(disable))
#define SUMMING(...) VECTORISED
#define SERIALLY _Pragma("clang loop vectorize(disable) unroll_count(8)")
#define UNGATHERED _Pragma("clang loop vectorize(disable)")  // for a short loop over scattered records
#else
#define VECTORISED_BY(width)
#define SUMMING(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__) simdlen(${width}))
#define SERIALLY _Pragma("GCC unroll 8")
#define UNGATHERED
#endif
// Whole vectors only: a scalar remainder loop would double the compile time.
#define PADDED(count) (((count) + ${width - 1}) & ~${width - 1})
#define multiply_high(a, b) ((u64)(((unsigned __int128)(u64)(a) * (u64)(b)) >> 64))
#define multiply_high32(a, b) ((u32)(((u64)(a) * (b)) >> 32))
% endif

#define VECTORISED VECTORISED_BY(${width})
// Twice the vectors at once hide the latency of a long chain of operations.
#if defined(__clang__) || ${int(gpu)}
#define VECTORISED_WIDELY VECTORISED_BY(${2 * width})
#else
#define VECTORISED_WIDELY PRAGMA(omp simd simdlen(${2 * width}))
#endif

// Neighbouring lanes take neighbouring items, so that access is coalesced.
#define EACH(i, count) for (int i = LANE; i < (count); i += LANES)
// Each lane takes one run of consecutive items, as a scan needs.
#define RUN_START(lane, count) LEAST((lane) * (((count) + LANES - 1) / LANES), count)
#define EACH_IN_RUN(i, count) for (int i = RUN_START(LANE, count); i < RUN_START(LANE + 1, count); i++)

INLINE int tiles_of(int n) { return (n + TILE - 1) / TILE; }
INLINE int count_in(int tile, int n) { return GREATEST(0, LEAST(TILE, n - tile * TILE)); }

% if gpu:
<%include file="/dialects/warps.cl"/>
% else:
typedef struct {
    real value[TILE];
    int index[TILE];
} Team;

INLINE real team_sum(Team *team, real value) { return value; }
INLINE u64 team_count(Team *team, u64 value) { return value; }
INLINE i64 team_greatest(Team *team, i64 value) { return value; }
INLINE u64 team_before(Team *team, u64 value) { return 0; }
% endif

// Integers that sort as the reals do. Compilers vectorise an integer maximum, but not a real one.
INLINE signed_bits flip_negative(signed_bits bits) { return bits < 0 ? bits ^ (signed_bits)(~(real_bits)0 >> 1) : bits; }
INLINE signed_bits to_order(real x) { return flip_negative((signed_bits)to_bits(x)); }
INLINE real from_order(signed_bits order) { return from_bits((real_bits)flip_negative(order)); }

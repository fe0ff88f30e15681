## What the compiler supplies, and how the library marks its functions.
##   INLINE     is written out at each call, so that its parts can be hoisted and differentiated.
##   PRIMITIVE  stays a call: to the same text in engine.cl, or to a vector form that the compiler makes of it.
##   SEPARATE   is a long or rare part of a draw, which a CPU compiles once. It may draw from a pool, but not set `rng`'s fields.
##   INTRINSIC  is a method of gpusmc/language/middle/lowering.py.
typedef ${"i64" if double else "int"} signed_bits;
typedef ${"u64" if double else "u32"} real_bits;
typedef struct { int unseen; } Stream;
#define TILE ${tile}
#define INFINITY (1.0 / 0.0)
#define NAN (0.0 / 0.0)
#define NULL ((void *)0)
const bool true = 1;
const bool false = 0;

INTRINSIC real_bits to_bits(real x);
INTRINSIC real from_bits(real_bits x);
// The first `count` slots of a struct are read from planes of words, as and when they are used.
INTRINSIC void smc_view(void *target, const real *words, size_t pitch, int count, bool may_be_missing);
// From here on, these slots of a struct keep their values when they are assigned to.
INTRINSIC void smc_pin(void *target, int first, int count);
// A pointer that may reach only these entries.
INTRINSIC const void *smc_table(const void *tables, int first, int size);
// For reports of faults: a negative number is unknown, and a particle that does not count reports none.
INTRINSIC void smc_where(int row, int particle, bool counts);
// Whether this holds for any particle of the vector.
INTRINSIC bool smc_any(bool condition);
// Adds every particle's value to one number of the team's, or on a GPU of the lane's.
INTRINSIC void smc_accumulate(real *total, real value);
// The value; its derivative in each word viewed from `words` is added to the same place in `gradient`.
INTRINSIC real smc_differentiate(real value, const real *words, real *gradient);
// Forward mode: the value, given this derivative; a value's derivative; and a value with none, in either mode.
INTRINSIC real smc_dual(real value, real tangent);
INTRINSIC real smc_tangent(real value);
INTRINSIC real smc_held(real value);
// The model's own function that the innermost call of an ODE solver was given.
INTRINSIC void smc_callback(real *slope, const real *x, real time);
// From the entry's `stream`.
INTRINSIC u32 smc_pooled_word(void);
INTRINSIC real smc_pooled_normal(void);
INTRINSIC u64 smc_stream_key(void);
% for name in ("first", "step", "purpose"):
INTRINSIC u32 smc_stream_${name}(void);
% endfor

% if gpu:
PRIMITIVE u32 multiply_high32(u32 a, u32 b);
% else:
INLINE u32 multiply_high32(u32 a, u32 b) { return (u64)a * b >> 32; }
% endif

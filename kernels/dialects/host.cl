## C11 for GCC or Clang.
#include <stdbool.h>
#include <stddef.h>
#include <math.h>
#include <stdio.h>
#define printf(...) (printf(__VA_ARGS__), fflush(stdout))
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;
typedef ${"double" if double else "float"} real;
typedef ${"i64" if double else "int"} signed_bits;
typedef ${"u64" if double else "u32"} real_bits;

static _Thread_local int team_index;

#define KERNEL static
#define GLOBAL
#define CONSTANT static
#define INLINE static inline __attribute__((always_inline))
#define PRIMITIVE INLINE
#define APART static __attribute__((noinline))
#define TEAM team_index
#ifdef __clang__
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("clang loop unroll(disable) vectorize(disable)")
#else
#define UNROLL _Pragma("GCC unroll 128")
#define ROLLED
#endif
#define leading_zeros(a) __builtin_clzll(a)
#define swap_if_zero(target, value) __sync_val_compare_and_swap(target, 0, value)
% for size, name in ((32, "float"), (64, "double")):
INLINE u${size} smc_bits_of_f${size}(${name} x) { u${size} y; __builtin_memcpy(&y, &x, sizeof y); return y; }
INLINE ${name} smc_f${size}_of_bits(u${size} x) { ${name} y; __builtin_memcpy(&y, &x, sizeof y); return y; }
% endfor

INLINE real_bits to_bits(real x) { return smc_bits_of_f${64 if double else 32}(x); }
INLINE real from_bits(real_bits x) { return smc_f${64 if double else 32}_of_bits(x); }

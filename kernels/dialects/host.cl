## C11 for GCC or Clang.
#include <stdbool.h>
#include <stddef.h>
#include <tgmath.h>
#undef I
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
#define OVERLOADED
#define TEAM team_index
#ifdef __clang__
#define UNROLL _Pragma("unroll")
#else
#define UNROLL _Pragma("GCC unroll 128")
#endif
#define leading_zeros(a) __builtin_clzll(a)

INLINE real_bits to_bits(real x) { real_bits y; __builtin_memcpy(&y, &x, sizeof y); return y; }
INLINE real from_bits(real_bits x) { real y; __builtin_memcpy(&y, &x, sizeof y); return y; }

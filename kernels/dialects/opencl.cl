## OpenCL C 1.2.
#ifdef cl_khr_fp64
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#endif
typedef uint u32;
typedef ulong u64;
typedef long i64;
typedef ${"double" if double else "float"} real;
typedef ${"i64" if double else "int"} signed_bits;
typedef ${"u64" if double else "u32"} real_bits;

#define KERNEL __kernel
#define GLOBAL __global
#define CONSTANT __constant
#define INLINE static inline __attribute__((always_inline))
#define PRIMITIVE INLINE
#define APART ${"INLINE" if gpu else "static __attribute__((noinline))"}
#define ROLLED ${'' if gpu else '_Pragma("clang loop unroll(disable) vectorize(disable)")'}
#define TEAM ((int)get_group_id(0))
#define UNROLL _Pragma("unroll")
% if gpu:
#define SHARED __local
#define DECLARE_SHARED __local
#define LANE ((int)get_local_id(0))
#define SYNC barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#define multiply_high(a, b) mul_hi((u64)(a), (u64)(b))
#define multiply_high32(a, b) mul_hi((u32)(a), (u32)(b))
% endif
#define leading_zeros(a) ((int)clz((u64)(a)))
#define swap_if_zero(target, value) atomic_cmpxchg(target, 0, value)
#define add_atomically(target, value) atomic_add(target, value)
#define smc_bits_of_f32 as_uint
#define smc_bits_of_f64 as_ulong
#define smc_f32_of_bits as_float
#define smc_f64_of_bits as_double

INLINE real_bits to_bits(real x) { return as_${"ulong" if double else "uint"}(x); }
INLINE real from_bits(real_bits x) { return as_${"double" if double else "float"}(x); }

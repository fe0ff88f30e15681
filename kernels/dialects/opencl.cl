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

% if gpu:
// The host defines SUB_GROUPS where the driver has them.
#ifdef SUB_GROUPS
#ifdef cl_khr_subgroups
#pragma OPENCL EXTENSION cl_khr_subgroups : enable
#endif
#define WARP_SIZE ((int)get_max_sub_group_size())
#define WARPS ((int)get_num_sub_groups())
#define MOST_WARPS ${max(1, lanes // 4)}
#define WARP ((int)get_sub_group_id())
#define IN_WARP ((int)get_sub_group_local_id())
#define LANE (WARP * WARP_SIZE + IN_WARP)
#else
#define WARP_THROUGH_MEMORY
#define WARP_SIZE ${lanes}
#define WARPS 1
#define MOST_WARPS 1
#define WARP 0
#define IN_WARP LANE
#define LANE ((int)get_local_id(0))
#endif
// Told the size, a compiler fits the registers to it. Intel's would choose each kernel's sub-groups, and so its order of sums.
#if defined(SUB_GROUPS) && defined(cl_intel_required_subgroup_size)
#define KERNEL __kernel __attribute__((reqd_work_group_size(${lanes}, 1, 1), intel_reqd_sub_group_size(16)))
#else
#define KERNEL __kernel __attribute__((reqd_work_group_size(${lanes}, 1, 1)))
#endif
% else:
#define KERNEL __kernel
% endif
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

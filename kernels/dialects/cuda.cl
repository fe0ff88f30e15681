## CUDA C++ as NVRTC takes it: no headers.
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;
typedef ${"double" if double else "float"} real;
typedef ${"i64" if double else "int"} signed_bits;
typedef ${"u64" if double else "u32"} real_bits;

## This many blocks fit a multiprocessor at 128 registers, or 80. With no least number, ptxas spills to fit in more.
#define KERNEL extern "C" __global__ __launch_bounds__(${lanes}, ${4 if double else 6})
#define GLOBAL
#define CONSTANT static __device__
#define INLINE static __device__ __forceinline__
#define PRIMITIVE INLINE
#define APART INLINE
#define ROLLED
#define TEAM ((int)blockIdx.x)
#define UNROLL _Pragma("unroll")
#define SHARED
#define DECLARE_SHARED __shared__
#define LANE ((int)threadIdx.x)
#define SYNC __syncthreads()
#define WARP_SIZE 32
#define WARPS ${lanes // 32}
#define MOST_WARPS WARPS
#define WARP ((int)(threadIdx.x / 32))
#define IN_WARP ((int)(threadIdx.x % 32))
#define multiply_high(a, b) __umul64hi(a, b)
#define multiply_high32(a, b) __umulhi(a, b)
#define leading_zeros(a) __clzll((i64)(a))
#define swap_if_zero(target, value) atomicCAS(target, 0, value)
#define add_atomically(target, value) atomicAdd(target, value)
#define smc_bits_of_f32 __float_as_int
#define smc_bits_of_f64 __double_as_longlong
#define smc_f32_of_bits __int_as_float
#define smc_f64_of_bits __longlong_as_double

#undef INFINITY
#undef NAN
#define INFINITY __int_as_float(0x7f800000)
#define NAN __int_as_float(0x7fc00000)

% if double:
INLINE real_bits to_bits(real x) { return __double_as_longlong(x); }
INLINE real from_bits(real_bits x) { return __longlong_as_double(x); }
% else:
INLINE real_bits to_bits(real x) { return __float_as_int(x); }
INLINE real from_bits(real_bits x) { return __int_as_float(x); }
% endif

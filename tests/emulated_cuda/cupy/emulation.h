// Just enough of CUDA to run kernels on the host: one block at a time, its threads as coroutines.
#include <cmath>
#include <cstdio>
#include <cstring>
#include <functional>
#include <ucontext.h>
#include <vector>
using std::acos; using std::acosh; using std::asin; using std::asinh; using std::atan; using std::atan2; using std::atanh;
using std::cbrt; using std::ceil; using std::copysign; using std::cos; using std::cosh; using std::exp; using std::exp2;
using std::expm1; using std::fabs; using std::floor; using std::fma; using std::fmax; using std::fmin; using std::fmod;
using std::isfinite; using std::isinf; using std::isnan;
using std::hypot; using std::log; using std::log10; using std::log1p; using std::log2; using std::pow; using std::rint;
using std::round; using std::sin; using std::sinh; using std::sqrt; using std::tan; using std::tanh; using std::trunc;

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(lanes, blocks)
#define __shared__ static

static struct { unsigned x; } threadIdx, blockIdx;

template <class To, class From> static To same_bits(From value) { To result; memcpy(&result, &value, sizeof result); return result; }
static float __int_as_float(int x) { return same_bits<float>(x); }
static int __float_as_int(float x) { return same_bits<int>(x); }
static double __longlong_as_double(long long x) { return same_bits<double>(x); }
static long long __double_as_longlong(double x) { return same_bits<long long>(x); }
static unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
static unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
static int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
static int atomicCAS(int *target, int expected, int value) { int old = *target; if (old == expected) *target = value; return old; }
static int atomicAdd(int *target, int value) { return (*target += value) - value; }

namespace emulation {
struct Thread { ucontext_t context; void *jump[5]; bool started, finished; std::vector<char> stack; };
static std::vector<Thread> threads;
static void *scheduler[5];
static std::function<void()> body;

// The builtins switch stacks without the system call that swapcontext makes.
__attribute__((noinline)) static void jump(void **to) { __builtin_longjmp(to, 1); }
__attribute__((noinline)) static void pause() { if (!__builtin_setjmp(threads[threadIdx.x].jump)) jump(scheduler); }
static void serve() { for (;;) { body(); threads[threadIdx.x].finished = true; pause(); } }

__attribute__((noinline)) static void resume(Thread &thread) {
    if (__builtin_setjmp(scheduler)) return;
    if (thread.started) jump(thread.jump);
    thread.started = true;
    thread.stack.resize(1 << 17);
    getcontext(&thread.context);
    thread.context.uc_stack = {thread.stack.data(), 0, thread.stack.size()};
    makecontext(&thread.context, serve, 0);
    setcontext(&thread.context);
}

// Returns 1 if only some threads of a block reach a barrier.
static int launch(unsigned blocks, unsigned size, std::function<void()> kernel) {
    body = kernel;
    threads.resize(size);
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
        for (unsigned finished = 0; finished < size;) {
            for (threadIdx.x = 0; threadIdx.x < size; threadIdx.x++) {
                threads[threadIdx.x].finished = false;
                resume(threads[threadIdx.x]);
                finished += threads[threadIdx.x].finished;
            }
            if (finished % size) return 1;
        }
    return 0;
}

template <class... Types, size_t... Places>
static int call(void (*kernel)(Types...), unsigned blocks, unsigned size, void **values, std::index_sequence<Places...>) {
    return launch(blocks, size, [=] { kernel(*(Types *)values[Places]...); });
}
template <class... Types> static int call(void (*kernel)(Types...), unsigned blocks, unsigned size, void **values) {
    return call(kernel, blocks, size, values, std::index_sequence_for<Types...>());
}

// The compiler's own view of a kernel's arguments, in NumPy's letters.
template <class Type> constexpr char letter = std::is_pointer_v<Type> ? 'P' : std::is_same_v<Type, int> ? 'i'
    : std::is_same_v<Type, unsigned> ? 'I' : std::is_same_v<Type, float> ? 'f' : std::is_same_v<Type, double> ? 'd' : 'L';
template <class... Types> static const char *letters(void (*)(Types...)) { static const char text[] = {letter<Types>..., 0}; return text; }
}

static void __syncthreads() { emulation::pause(); }

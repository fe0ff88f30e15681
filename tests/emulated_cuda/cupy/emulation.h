// Just enough of CUDA to run kernels on the host: one block at a time, its threads as coroutines.
#include <cmath>
#include <cstddef>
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
#define __launch_bounds__(...)
#define __noinline__
#define __shared__ static

struct int2 { int x, y; };
struct int4 { int x, y, z, w; };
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
enum Waiting { AT_SHUFFLE, AT_BARRIER, FINISHED };
struct Thread { ucontext_t context; void *jump[5]; bool started, turn; Waiting waiting; unsigned long long offered[2]; std::vector<char> stack; };
static unsigned long long barriers;
static std::vector<Thread> threads;
static void *scheduler[5];
static std::function<void()> body;

// The builtins switch stacks without the system call that swapcontext makes.
__attribute__((noinline)) static void jump(void **to) { __builtin_longjmp(to, 1); }
__attribute__((noinline)) static void pause(Waiting why) { threads[threadIdx.x].waiting = why; if (!__builtin_setjmp(threads[threadIdx.x].jump)) jump(scheduler); }
static void serve() { for (;;) { body(); pause(FINISHED); } }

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

// Returns 1 if only some threads of a block reach a barrier, or of a warp a shuffle. Each warp runs as far ahead as it may.
static int launch(unsigned blocks, unsigned size, std::function<void()> kernel) {
    body = kernel;
    threads.resize(size);
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
        do {
            for (unsigned first = 0; first < size; first += 32) {
                do
                    for (threadIdx.x = first; threadIdx.x < first + 32; threadIdx.x++) {
                        resume(threads[threadIdx.x]);
                        if (threads[threadIdx.x].waiting != threads[first].waiting) return 1;
                    }
                while (threads[first].waiting == AT_SHUFFLE);
                if (threads[first].waiting != threads[0].waiting) return 1;
            }
            barriers += threads[0].waiting == AT_BARRIER;
        } while (threads[0].waiting != FINISHED);
    return 0;
}

template <class Record> static int call(void (*kernel)(Record), unsigned blocks, unsigned size, void *record) {
    return launch(blocks, size, [=] { kernel(*(Record *)record); });
}

// A thread may be one shuffle ahead of those that read from it, so it offers its values in two places by turns.
template <class Type> static Type shuffle(Type value, unsigned source) {
    bool turn = threads[threadIdx.x].turn ^= true;
    memcpy(threads[threadIdx.x].offered + turn, &value, sizeof value);
    pause(AT_SHUFFLE);
    memcpy(&value, threads[source].offered + turn, sizeof value);
    return value;
}

// The compiler's own view of a kernel's arguments, in NumPy's letters.
template <class Type> constexpr char letter = std::is_same_v<Type, int> ? 'i'
    : std::is_same_v<Type, unsigned> ? 'I' : std::is_same_v<Type, float> ? 'f' : std::is_same_v<Type, double> ? 'd' : 'L';
}

extern "C" unsigned long long barriers_passed() { return emulation::barriers; }
static void __syncthreads() { emulation::pause(emulation::AT_BARRIER); }
template <class Type> static Type __shfl_xor_sync(unsigned, Type value, int gap) { return emulation::shuffle(value, threadIdx.x ^ gap); }
template <class Type> static Type __shfl_up_sync(unsigned, Type value, unsigned gap) {
    return emulation::shuffle(value, threadIdx.x - (threadIdx.x % 32 < gap ? 0 : gap));
}

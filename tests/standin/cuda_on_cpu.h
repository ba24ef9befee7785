// Runs CUDA source on the CPU. Blocks run one after another. A block's threads are fibres that
// take turns from one barrier to the next, so a missing barrier gives a wrong result every time.
#include <stdlib.h>
#include <ucontext.h>
#include <utility>

#define __device__
// Hidden, or the C library's own `advance` would be called instead.
#define __global__ __attribute__((visibility("hidden")))
#define __forceinline__ inline
#define __grid_constant__
#define __launch_bounds__(...)
#define __shared__ static

#define MATHS(name, ...) \
    extern "C" float name##f(__VA_ARGS__(float)) noexcept; extern "C" double name(__VA_ARGS__(double)) noexcept;
#define ONE(type) type
#define TWO(type) type, type
#define THREE(type) type, type, type
MATHS(sqrt, ONE) MATHS(log, ONE) MATHS(sin, ONE) MATHS(cos, ONE) MATHS(atan, ONE)
MATHS(pow, TWO) MATHS(fma, THREE)

template <class To, class From> static To same_bits(From from)
{
    To to;
    __builtin_memcpy(&to, &from, sizeof to);
    return to;
}
#define __float_as_int same_bits<int, float>
#define __int_as_float same_bits<float, int>
#define __double_as_longlong same_bits<long long, double>
#define __longlong_as_double same_bits<double, long long>
static float __fdividef(float a, float b) { return a / b; }

struct Index { unsigned x, y; };
static Index threadIdx, blockIdx;

namespace standin {
const size_t STACK = 96 * 1024;
struct Fibre {
    ucontext_t context;
    void *resume_at[5];
    bool created, entered;
};
static Fibre scheduler, fibres[1024], *running;
static bool waiting, diverged;
static void (*body)();

__attribute__((noinline)) static void jump(Fibre *to) { __builtin_longjmp(to->resume_at, 1); }

// swapcontext makes a system call, so it is used only where it must be.
__attribute__((noinline)) static void switch_to(Fibre *from, Fibre *to)
{
#ifndef __SANITIZE_ADDRESS__
    from->entered = true;
    if (__builtin_setjmp(from->resume_at))
        return;
    if (to->entered)
        jump(to);
#endif
    swapcontext(&from->context, &to->context);
}

static void serve()
{
    for (;; switch_to(running, &scheduler))
        body();
}

static void run_block(unsigned width, unsigned count, bool reversed)
{
    unsigned at_barrier = 0;
    for (bool first = true; first || at_barrier; first = false) {
        at_barrier = 0;
        for (unsigned i = 0; i < count; i++) {
            const unsigned thread = reversed ? count - 1 - i : i;
            threadIdx = {thread % width, thread / width};
            // If the first thread met no barrier, no other may, and plain calls will do.
            running = first && i && !at_barrier ? nullptr : &fibres[i];
            if (!running) {
                body();
                continue;
            }
            if (!running->created) {
                getcontext(&running->context);
                running->context.uc_stack.ss_sp = malloc(STACK);
                running->context.uc_stack.ss_size = STACK;
                makecontext(&running->context, serve, 0);
                running->created = true;
            }
            waiting = false;
            switch_to(&scheduler, running);
            at_barrier += waiting;
        }
        if (at_barrier % count)
            return (void)(diverged = true);
    }
}

template <class... Types, size_t... i>
static void call(void (*kernel)(Types...), void **arguments, std::index_sequence<i...>)
{
    kernel(*static_cast<Types *>(arguments[i])...);
}

// `shape` is the grid's x and y, the block's x and y, and whether to go backwards.
template <class... Types> static int launch(void (*kernel)(Types...), const long *shape, void **arguments)
{
    static void (*current)(Types...);
    static void **given;
    current = kernel, given = arguments;
    body = [] { call(current, given, std::index_sequence_for<Types...>()); };
    for (long i = 0, blocks = shape[0] * shape[1]; i < blocks && !diverged; i++) {
        const long block = shape[4] ? blocks - 1 - i : i;
        blockIdx = {unsigned(block % shape[0]), unsigned(block / shape[0])};
        run_block(shape[2], shape[2] * shape[3], shape[4]);
    }
    return std::exchange(diverged, false);
}

template <class... Types> static int sizes(void (*)(Types...), long *found)
{
    ((*found++ = sizeof(Types)), ...);
    return sizeof...(Types);
}
}

static void __syncthreads()
{
    standin::waiting = true;
    if (standin::running)
        standin::switch_to(standin::running, &standin::scheduler);
    else
        standin::diverged = true;
}

#define EXPORT(name) \
    extern "C" int launch_##name(const long *shape, void **arguments) { return standin::launch(name, shape, arguments); } \
    extern "C" int sizes_##name(long *found) { return standin::sizes(name, found); }

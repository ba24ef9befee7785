// Runs CUDA source on the CPU. Blocks run one after another. A block's threads are fibres that
// take turns from one barrier to the next, so a missing barrier gives a wrong result every time.
#include <cmath>
#include <cstring>
#include <functional>
#include <ucontext.h>
#include <utility>
#include <vector>

#define __device__
// Hidden, or the C library's own `advance` would be called instead.
#define __global__ __attribute__((visibility("hidden")))
#define __forceinline__ inline
#define __grid_constant__
#define __launch_bounds__(...)
#define __shared__ static

struct Index { unsigned x, y; };
static Index threadIdx, blockIdx;

template <class To, class From> static To same_bits(From from)
{
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}
#define __float_as_int same_bits<int, float>
#define __int_as_float same_bits<float, int>
#define __double_as_longlong same_bits<long long, double>
#define __longlong_as_double same_bits<double, long long>
static float __fdividef(float a, float b) { return a / b; }

namespace standin {
const size_t STACK = 96 * 1024;
static ucontext_t scheduler, *running;
static bool waiting, diverged;
static std::function<void()> body;
static std::vector<ucontext_t> fibres(1024);
static char *stacks = new char[1024 * STACK];

static void run_block(unsigned width, unsigned count, bool reversed)
{
    unsigned at_barrier = 0;
    for (bool first = true; first || at_barrier; first = false) {
        at_barrier = 0;
        for (unsigned i = 0; i < count; i++) {
            const unsigned thread = reversed ? count - 1 - i : i;
            threadIdx = {thread % width, thread / width};
            // If the first thread met no barrier, no other may, and plain calls are much faster.
            running = first && i && !at_barrier ? nullptr : &fibres[i];
            if (!running) {
                body();
                continue;
            }
            if (first) {
                getcontext(running);
                running->uc_stack = {};
                running->uc_stack.ss_sp = stacks + i * STACK;
                running->uc_stack.ss_size = STACK;
                running->uc_link = &scheduler;
                makecontext(running, [] { body(); }, 0);
            }
            waiting = false;
            swapcontext(&scheduler, running);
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
    body = [=] { call(kernel, arguments, std::index_sequence_for<Types...>()); };
    diverged = false;
    for (long i = 0, blocks = shape[0] * shape[1]; i < blocks; i++) {
        const long block = shape[4] ? blocks - 1 - i : i;
        blockIdx = {unsigned(block % shape[0]), unsigned(block / shape[0])};
        run_block(shape[2], shape[2] * shape[3], shape[4]);
    }
    return diverged;
}
}

static void __syncthreads()
{
    standin::waiting = true;
    if (standin::running)
        swapcontext(standin::running, &standin::scheduler);
    else
        standin::diverged = true;
}

#define EXPORT(name) \
    extern "C" int launch_##name(const long *shape, void **arguments) { return standin::launch(name, shape, arguments); }

// The entry points of CUDA's runtime and driver that CuPy calls, with the CPU for a device.
//
// A stream does nothing until it is waited for, so a missing wait gives a wrong result. With
// `backwards`, threads and blocks run in reverse order and kernels at once, so only copies lag.
#include <cstdlib>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <vector>

enum Status {
    OK = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, DEVICE_BUSY = 46, NO_SUCH_DEVICE = 101,
    WRONG_DEVICE = 400, LAUNCH_FAILED = 719, NOT_WHILE_CAPTURING = 900,
};

// tests/standin/__init__.py mirrors these two.
struct Machine {
    long error, devices, only_device, capability, processors, free_bytes, backwards, executes;
    long opened, launches, graph_launches; // `opened` has a bit for each device with a context
};
struct Kernel {
    int (*run)(const long *shape, void **arguments); // null for CuPy's own, which are skipped
    long device, count, sizes[32];
};

using Work = std::function<int()>;
using Graph = std::vector<Work>;

struct Stream {
    int device, failure = OK;
    std::deque<Work> queue;
    long done = 0;
    Graph *capture = nullptr;

    long end() const { return done + (long)queue.size(); }
    int run_until(long position)
    {
        while (done < position && !queue.empty()) {
            const Work work = queue.front();
            queue.pop_front();
            done++;
            if (const int status = work())
                failure = status;
        }
        return failure;
    }
};
struct Event {
    int device;
    Stream *stream = nullptr;
    long position = 0;
};

static std::recursive_mutex everything;
static thread_local int current = 0;
#define LOCKED const std::lock_guard<std::recursive_mutex> lock(everything)

extern "C" {
Machine machine;

// The default stream has a small number for its handle. It does its work at once.
static bool is_default(Stream *stream) { return (size_t)stream <= 2; }

static int enqueue(Stream *stream, Work work, bool is_kernel)
{
    LOCKED;
    if (is_default(stream))
        return work();
    if (stream->capture && !is_kernel)
        return NOT_WHILE_CAPTURING;
    if (stream->capture)
        stream->capture->push_back(work);
    else
        stream->queue.push_back(work);
    return is_kernel && machine.backwards ? stream->run_until(stream->end()) : OK;
}

// Devices. Since CUDA 12, choosing one opens a context on it.
int cpu_cudaGetDeviceCount(int *count) { *count = 4; return machine.error; }
int cpu_cudaGetDevice(int *device) { *device = current; return machine.error; }
int cpu_cudaSetDevice(int device)
{
    LOCKED;
    if (device >= machine.devices)
        return NO_SUCH_DEVICE;
    if (machine.only_device >= 0 && device != machine.only_device)
        return DEVICE_BUSY;
    machine.opened |= 1L << (current = device);
    return OK;
}
int cpu_cudaDriverGetVersion(int *version) { *version = 12090; return OK; }
int cpu_cudaRuntimeGetVersion(int *version) { *version = 12090; return OK; }
int cpu_cudaGetLastError() { return OK; }
int cpu_cudaDeviceSynchronize() { return OK; }
int cpu_cudaGetDeviceProperties(char *name, int) { strcpy(name, "Stand-in"); return OK; }
int cpu_cudaDeviceGetAttribute(int *value, int attribute, int)
{
    // By their numbers in driver_types.h. All but the first three are an A100's.
    std::map<int, long> values = {
        {16, machine.processors}, {75, machine.capability / 10}, {76, machine.capability % 10},
        {13, 1410000},            {36, 1215000},                 {37, 5120},
        {39, 2048},               {81, 167936},                  {82, 65536},
        {87, 2},
    };
    *value = values[attribute];
    return OK;
}

// Memory. New memory holds NaN.
static int allocate(void **memory, size_t size)
{
    *memory = aligned_alloc(512, (size / 512 + 1) * 512);
    if (*memory && machine.executes)
        memset(*memory, 0xff, size);
    return *memory ? OK : OUT_OF_MEMORY;
}
int cpu_cudaMemGetInfo(size_t *free, size_t *total) { *free = *total = machine.free_bytes; return OK; }
int cpu_cudaMalloc(void **memory, size_t size) { return allocate(memory, size); }
int cpu_cudaHostAlloc(void **memory, size_t size, unsigned) { return allocate(memory, size); }
int cpu_cudaFree(void *memory) { free(memory); return OK; }
int cpu_cudaFreeHost(void *memory) { free(memory); return OK; }
int cpu_cudaMemcpy(void *to, const void *from, size_t size, int) { memmove(to, from, size); return OK; }
int cpu_cudaMemcpyAsync(void *to, const void *from, size_t size, int, Stream *stream)
{
    return enqueue(stream, [=] { memmove(to, from, machine.executes * size); return OK; }, false);
}
int cpu_cudaMemsetAsync(void *to, int byte, size_t size, Stream *stream)
{
    return enqueue(stream, [=] { memset(to, byte, machine.executes * size); return OK; }, false);
}
int cpu_cudaPointerGetAttributes(int *kind_and_device, const void *)
{
    kind_and_device[0] = 2, kind_and_device[1] = current;
    return OK;
}

// Streams and events. Neither is ever deleted, since work may still refer to it.
int cpu_cudaStreamCreateWithFlags(Stream **stream, unsigned)
{
    *stream = new Stream{current};
    return cpu_cudaSetDevice(current);
}
int cpu_cudaStreamCreateWithPriority(Stream **stream, unsigned flags, int)
{
    return cpu_cudaStreamCreateWithFlags(stream, flags);
}
int cpu_cudaStreamDestroy(Stream *stream) { LOCKED; stream->queue.clear(); return OK; }
int cpu_cudaStreamSynchronize(Stream *stream)
{
    LOCKED;
    if (is_default(stream))
        return OK;
    return stream->capture ? NOT_WHILE_CAPTURING : stream->run_until(stream->end());
}
int cpu_cudaEventCreateWithFlags(Event **event, unsigned) { *event = new Event{current}; return OK; }
int cpu_cudaEventDestroy(Event *) { return OK; }
int cpu_cudaEventRecord(Event *event, Stream *stream)
{
    LOCKED;
    if (is_default(stream))
        return OK;
    event->stream = stream, event->position = stream->end();
    return stream->capture ? NOT_WHILE_CAPTURING : stream->device == event->device ? OK : WRONG_DEVICE;
}
int cpu_cudaEventSynchronize(Event *event)
{
    LOCKED;
    return event->stream ? event->stream->run_until(event->position) : OK;
}
int cpu_cudaEventQuery(Event *event) { return cpu_cudaEventSynchronize(event); }
int cpu_cudaStreamWaitEvent(Stream *stream, Event *event, unsigned)
{
    return enqueue(stream, [as_now = *event]() mutable { return cpu_cudaEventSynchronize(&as_now); }, false);
}

// Graphs
int cpu_cudaStreamIsCapturing(Stream *stream, int *status)
{
    *status = !is_default(stream) && stream->capture;
    return OK;
}
int cpu_cudaStreamBeginCapture(Stream *stream, int) { stream->capture = new Graph; return OK; }
int cpu_cudaStreamEndCapture(Stream *stream, Graph **graph)
{
    *graph = stream->capture, stream->capture = nullptr;
    return OK;
}
int cpu_cudaGraphInstantiate(Graph **ready, Graph *graph, unsigned long long) { *ready = graph; return OK; }
int cpu_cudaGraphInstantiateWithFlags(Graph **ready, Graph *graph, unsigned long long) { *ready = graph; return OK; }
int cpu_cudaGraphDestroy(Graph *graph) { delete graph; return OK; }
int cpu_cudaGraphExecDestroy(Graph *) { return OK; }
int cpu_cudaGraphLaunch(Graph *graph, Stream *stream)
{
    LOCKED;
    machine.graph_launches++;
    for (size_t node = 0; machine.executes && node < graph->size(); node++)
        if (const int status = enqueue(stream, (*graph)[node], true))
            return status;
    return OK;
}

// Kernels
int cpu_cuCtxGetCurrent(void **context) { *context = &machine; return OK; }
int cpu_cuModuleUnload(void *) { return OK; }
int cpu_cuFuncGetAttribute(int *value, int, Kernel *) { *value = 0; return OK; }
int cpu_cuGetErrorName(int, const char **name) { *name = "CUDA_ERROR"; return OK; }
int cpu_cuGetErrorString(int, const char **text) { *text = "the stand-in refuses"; return OK; }
int cpu_cuLaunchKernel(Kernel *kernel, unsigned grid_x, unsigned grid_y, unsigned, unsigned block_x,
                       unsigned block_y, unsigned, unsigned, Stream *stream, void **arguments, void **)
{
    LOCKED;
    if (grid_x >= 1u << 31 || grid_y >= 1u << 16 || block_x * block_y > 1024)
        return INVALID_VALUE;
    if (kernel->device != current || (!is_default(stream) && stream->device != current))
        return WRONG_DEVICE;
    machine.launches++;
    if (!kernel->run)
        return OK;
    std::vector<std::vector<char>> copies;
    for (long i = 0; i < kernel->count; i++)
        copies.emplace_back((char *)arguments[i], (char *)arguments[i] + kernel->sizes[i]);
    const auto run = [=]() mutable {
        const long shape[] = {grid_x, grid_y, block_x, block_y, machine.backwards};
        std::vector<void *> pointers;
        for (auto &copy : copies)
            pointers.push_back(copy.data());
        return kernel->run(shape, pointers.data()) ? LAUNCH_FAILED : OK;
    };
    return enqueue(stream, run, true);
}
}

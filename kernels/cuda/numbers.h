/* The GPU's number types: a `real` is one site. NVRTC has no standard headers, and needs none. */

#define INLINE static __device__ __forceinline__
#define UNROLLED _Pragma("unroll")

#if DOUBLE
typedef double scalar;
typedef long long scalar_bits;
#define BY_PRECISION(single, twice) twice
#else
typedef float scalar;
typedef int scalar_bits;
#define BY_PRECISION(single, twice) single
#endif

typedef scalar real;
typedef scalar_bits bits;
typedef BY_PRECISION(unsigned, unsigned long long) unsigned_bits;
typedef unsigned long long wide;
/* Every count and offset that can pass 2^31, and every integer argument. */
typedef long long whole;
/* The stepping kernel's offsets. Short ones take fewer instructions and registers. */
#if LONG_OFFSETS
typedef long long offset;
#else
typedef int offset;
#endif

INLINE real splat(scalar value) { return value; }
INLINE bits as_bits(real value) { return BY_PRECISION(__float_as_int, __double_as_longlong)(value); }
INLINE real as_real(bits value) { return BY_PRECISION(__int_as_float, __longlong_as_double)(value); }
INLINE real to_real(bits value) { return (real)(int)value; }
INLINE real if_less(real a, real b, real yes, real no) { return a < b ? yes : no; }
INLINE real lowest(real a, real b) { return a < b ? a : b; }
INLINE real highest(real a, real b) { return b < a ? a : b; }
INLINE real fmadd(real a, real b, real c) { return BY_PRECISION(fmaf, fma)(a, b, c); }
INLINE real square_root(real x) { return BY_PRECISION(sqrtf, sqrt)(x); }
INLINE real logarithm(real x) { return BY_PRECISION(logf, log)(x); }
INLINE real sine(real x) { return BY_PRECISION(sinf, sin)(x); }
INLINE real cosine(real x) { return BY_PRECISION(cosf, cos)(x); }
INLINE real arc_tangent(real x) { return BY_PRECISION(atanf, atan)(x); }
INLINE real power(real x, real y) { return BY_PRECISION(powf, pow)(x, y); }
INLINE wide widening_product(wide a, unsigned factor) { return (wide)(unsigned)a * factor; }

/* In single precision, the compiler's own correctly rounded sequence, without its branch for
 * extreme numbers: that branch would keep it from interleaving a thread's sites. */
INLINE real reciprocal(real x)
{
#if DOUBLE
    return 1 / x;
#else
    const real guess = __fdividef(1, x), error = fmaf(-x, guess, 1);
    return error == error ? fmaf(guess, error, guess) : guess;
#endif
}

INLINE int modulo(whole a, int n)
{
    /* Division is slow, and only sheets smaller than a tile need it. */
    if (a < -n || a >= 2 * (whole)n)
        a %= n;
    return (int)(a < 0 ? a + n : a >= n ? a - n : a);
}

/* Small kernels use blocks of this many threads along a row, and a grid of one dimension, since
 * the other two are limited to 65535. */
#define LINE 256

struct Place {
    whole row;
    int x;
};

INLINE Place place_in_lines(whole columns)
{
    const unsigned blocks_per_row = (unsigned)((columns + LINE - 1) / LINE);
    return {blockIdx.x / blocks_per_row, (int)(blockIdx.x % blocks_per_row * LINE + threadIdx.x)};
}

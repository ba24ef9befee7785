/* The CPU's number types. A `real` is a whole vector of sites, so whatever is written in terms of
 * it is vector code under gcc and clang alike, and no site takes a scalar path of its own. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline, unused))

#if DOUBLE
typedef double scalar;
typedef int64_t scalar_bits;
#define BY_PRECISION(single, twice) twice
#else
typedef float scalar;
typedef int32_t scalar_bits;
#define BY_PRECISION(single, twice) single
#endif

#if defined(__AVX512F__) && defined(__AVX512DQ__)
#include <immintrin.h>
#define INSTRUCTIONS "AVX-512"
#define VECTOR_BYTES 64
#define X86(name) BY_PRECISION(_mm512_##name##_ps, _mm512_##name##_pd)
#elif defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define INSTRUCTIONS "AVX2"
#define VECTOR_BYTES 32
#define X86(name) BY_PRECISION(_mm256_##name##_ps, _mm256_##name##_pd)
#elif defined(__aarch64__)
#include <arm_neon.h>
#define INSTRUCTIONS "NEON"
#define VECTOR_BYTES 16
#define NEON(name) BY_PRECISION(v##name##q_f32, v##name##q_f64)
typedef BY_PRECISION(float32x4_t, float64x2_t) neon;
#else
#define INSTRUCTIONS "generic"
#define VECTOR_BYTES 16
#endif

#define LANES ((int)(VECTOR_BYTES / sizeof(scalar)))

typedef scalar real __attribute__((vector_size(VECTOR_BYTES)));
typedef scalar_bits bits __attribute__((vector_size(VECTOR_BYTES)));
typedef BY_PRECISION(uint32_t, uint64_t) unsigned_bits __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t wide __attribute__((vector_size(VECTOR_BYTES)));
typedef scalar unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(scalar))));

INLINE real load(const scalar *from) { return *(const unaligned *)from; }
INLINE void store(scalar *to, real value) { *(unaligned *)to = value; }
INLINE real splat(scalar value) { return value - (real){0}; }
INLINE real reciprocal(real x) { return splat(1) / x; }
INLINE bits as_bits(real value) { return (bits)value; }
INLINE real as_real(bits value) { return (real)value; }
INLINE real to_real(bits value) { return __builtin_convertvector(value, real); }

INLINE real if_less(real a, real b, real yes, real no)
{
    const bits less = (bits)(a < b);
    return (real)((less & (bits)yes) | (~less & (bits)no));
}

#define EACH_LANE(value)                  \
    real result;                          \
    for (int i = 0; i < LANES; i++)       \
        result[i] = value;                \
    return result

/* `lowest` and `highest` return b if either is NaN, as x86 does. */
#if defined(X86)
INLINE real fmadd(real a, real b, real c) { return X86(fmadd)(a, b, c); }
INLINE real square_root(real x) { return X86(sqrt)(x); }
INLINE real lowest(real a, real b) { return X86(min)(a, b); }
INLINE real highest(real a, real b) { return X86(max)(a, b); }
#else
INLINE real lowest(real a, real b) { return if_less(a, b, a, b); }
INLINE real highest(real a, real b) { return if_less(b, a, a, b); }
#if defined(NEON)
INLINE real fmadd(real a, real b, real c) { return (real)NEON(fma)((neon)c, (neon)a, (neon)b); }
INLINE real square_root(real x) { return (real)NEON(sqrt)((neon)x); }
#else
/* Without the instruction a true fused multiply-add is a slow call, so this rounds twice. */
INLINE real fmadd(real a, real b, real c) { return a * b + c; }
INLINE real square_root(real x) { EACH_LANE(BY_PRECISION(sqrtf, sqrt)(x[i])); }
#endif
#endif

INLINE real logarithm(real x) { EACH_LANE(BY_PRECISION(logf, log)(x[i])); }
INLINE real sine(real x) { EACH_LANE(BY_PRECISION(sinf, sin)(x[i])); }
INLINE real cosine(real x) { EACH_LANE(BY_PRECISION(cosf, cos)(x[i])); }
INLINE real arc_tangent(real x) { EACH_LANE(BY_PRECISION(atanf, atan)(x[i])); }
INLINE real power(real x, real y) { EACH_LANE(BY_PRECISION(powf, pow)(x[i], y[i])); }

/* The full product of the low 32 bits of each lane with `factor`. */
INLINE wide widening_product(wide a, uint32_t factor)
{
#if VECTOR_BYTES == 64
    return (wide)_mm512_mul_epu32((__m512i)a, _mm512_set1_epi64(factor));
#elif VECTOR_BYTES == 32
    return (wide)_mm256_mul_epu32((__m256i)a, _mm256_set1_epi64x(factor));
#elif defined(NEON)
    return (wide)vmull_n_u32(vmovn_u64((uint64x2_t)a), factor);
#else
    return (a & 0xffffffffu) * factor;
#endif
}

#if VECTOR_BYTES == 64
#define NEAREST_REMAINDER(x) X86(reduce)(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC)
#define TIMES_POWER_OF_TWO(x, whole) X86(scalef)(x, whole)
#endif

/* Velocities that decay into denormal numbers would slow the kernel many times over. The mode
 * belongs to the thread, so the caller's must be restored. */
#if defined(__x86_64__)
#define FLUSH_DENORMALS 0x8040
INLINE uint64_t floating_mode(void) { return __builtin_ia32_stmxcsr(); }
INLINE void set_floating_mode(uint64_t mode) { __builtin_ia32_ldmxcsr((unsigned)mode); }
#elif defined(__aarch64__)
#define FLUSH_DENORMALS (1u << 24)
INLINE uint64_t floating_mode(void)
{
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
INLINE void set_floating_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" ::"r"(mode)); }
#else
#define FLUSH_DENORMALS 0
INLINE uint64_t floating_mode(void) { return 0; }
INLINE void set_floating_mode(uint64_t mode) { (void)mode; }
#endif

/* Elementary functions from plain arithmetic, so that a CPU and a GPU give the same bits. */

#define MANTISSA_BITS BY_PRECISION(23, 52)
#define EXPONENT_BIAS BY_PRECISION(127, 1023)

/* 2^f for |f| <= 1/2. Minimax, with relative error 9e-8 in single precision and 3e-18 in double. */
INLINE real fractional_power_of_two(real f)
{
#if DOUBLE
    const scalar c[] = {4.434771298200377e-10,  7.073783248503134e-09,  1.0178199571842138e-07,
                        1.3215435282308488e-06, 1.5252733493127489e-05, 0.0001540353045711209,
                        0.001333355814677462,   0.00961812910759412,    0.055504108664820084,
                        0.2402265069591013,     0.6931471805599453,     1};
#else
    const scalar c[] = {0.0013264727140072014f, 0.009671512639956454f, 0.055507337434700856f,
                        0.2402224208537671f,    0.693146977598992f,    1};
#endif
    real sum = splat(c[0]);
    UNROLLED
    for (int i = 1; i < BY_PRECISION(6, 12); i++)
        sum = fmadd(sum, f, splat(c[i]));
    return sum;
}

/* 2^x overflows to infinity, underflows to zero, and keeps a NaN. */
#ifdef TIMES_POWER_OF_TWO
INLINE real power_of_two(real x)
{
    const real f = NEAREST_REMAINDER(x);
    return TIMES_POWER_OF_TWO(fractional_power_of_two(f), x - f);
}

INLINE real one_plus_power_of_two(real x) { return splat(1) + power_of_two(x); }
#else
typedef struct {
    real fraction, scale;
} Factors;

INLINE Factors factors_of_power(real x)
{
    /* Adding `shift` rounds x to a whole number, and leaves its exponent field in the last bits. */
    const real shift = splat(BY_PRECISION(12582912.0f, 6755399441055744.0) + EXPONENT_BIAS);
    x = lowest(splat(EXPONENT_BIAS + 1), highest(splat(-EXPONENT_BIAS), x));
    const real shifted = x + shift;
    const real scale = as_real((bits)((unsigned_bits)as_bits(shifted) << MANTISSA_BITS));
    const Factors factors = {fractional_power_of_two(x - (shifted - shift)), scale};
    return factors;
}

INLINE real power_of_two(real x)
{
    const Factors factors = factors_of_power(x);
    return factors.fraction * factors.scale;
}

/* The product is exact, so fusing it saves a sigmoid an operation and changes no bit. */
INLINE real one_plus_power_of_two(real x)
{
    const Factors factors = factors_of_power(x);
    return fmadd(factors.fraction, factors.scale, splat(1));
}
#endif

INLINE real magnitude(real x) { return highest(-x, x); }

/* Adding x to the value at zero keeps a NaN. */
INLINE real heaviside(real x, real at_zero)
{
    const real zero = splat(0);
    return if_less(x, zero, zero, if_less(zero, x, splat(1), x + at_zero));
}

/* The exponential form cancels near zero, where the series takes over. */
INLINE real hyperbolic_tangent(real x)
{
    const real square = x * x;
    real series = fmadd(square, splat((scalar)(62.0 / 2835)), splat((scalar)(-17.0 / 315)));
    series = fmadd(square, series, splat((scalar)(2.0 / 15)));
    series = fmadd(square, series, splat((scalar)(-1.0 / 3)));
    const real denominator = one_plus_power_of_two(x * splat((scalar)2.8853900817779268));
    return if_less(square, splat(BY_PRECISION(0.09f, 0.0025)), fmadd(square * x, series, x),
                   fmadd(splat(-2), reciprocal(denominator), splat(1)));
}

/* The order of these additions is the same on every back end, and survives a transposition. */
INLINE real stencil(real centre, real north, real south, real west, real east)
{
    return fmadd(splat(-4), centre, (north + south) + (west + east));
}

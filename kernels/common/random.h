/* Counter-based Gaussian numbers, as fieldsim/numerics/noise.py defines them. */

/* Philox-4x32-10 (Salmon, Moraes, Dror and Shaw 2011). Only the low half of each word counts. */
INLINE void philox(wide word[4], wide seed)
{
    wide key0 = seed, key1 = seed >> 32;
    UNROLLED
    for (int turn = 0; turn < 10; turn++) {
        const wide first = widening_product(word[0], 0xD2511F53u);
        const wide second = widening_product(word[2], 0xCD9E8D57u);
        word[0] = (second >> 32) ^ word[1] ^ key0;
        word[2] = (first >> 32) ^ word[3] ^ key1;
        word[1] = second;
        word[3] = first;
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
}

/* For a normal number x = m 2^e with m near 1, from the series of atanh((m - 1) / (m + 1)). */
INLINE real positive_logarithm(real x)
{
    const bits exponent = (as_bits(x) - as_bits(splat((scalar)0.7071067811865476))) >> MANTISSA_BITS;
    const real m = as_real(as_bits(x) - exponent * ((scalar_bits)1 << MANTISSA_BITS));
    const real s = (m - splat(1)) / (m + splat(1)), square = s * s;
    const int last = BY_PRECISION(4, 10);
    real sum = splat((scalar)(2.0 / (2 * last + 1)));
    UNROLLED
    for (int k = last - 1; k >= 0; k--)
        sum = fmadd(sum, square, splat((scalar)(2.0 / (2 * k + 1))));
    return fmadd(to_real(exponent), splat((scalar)0.6931471805599453), s * sum);
}

/* The sum of (-square)^k / (2k + odd)!, for an angle of at most a quarter turn. */
INLINE real taylor(real square, int odd)
{
    const int last = BY_PRECISION(6, 11);
    double coefficient = last % 2 ? -1 : 1;
    UNROLLED
    for (int n = 2; n <= 2 * last + odd; n++)
        coefficient /= n;
    real sum = splat((scalar)coefficient);
    UNROLLED
    for (int k = last; k > 0; k--) {
        coefficient *= -(2 * k + odd) * (2 * k + odd - 1);
        sum = fmadd(sum, square, splat(k > 1 ? (scalar)coefficient : 1));
    }
    return sum;
}

/* Box-Muller, from the top 24 bits of two words: these are exact in either precision. */
INLINE void normal_pair(bits first, bits second, real normal[2])
{
    const real uniform = to_real(((first >> 8) & 0xffffff) + 1) * splat((scalar)0x1p-24);
    const real radius = square_root(splat(-2) * positive_logarithm(uniform));
    const real half_angle = to_real(((second >> 8) & 0xffffff) - 0x800000)
                            * splat((scalar)(3.141592653589793 * 0x1p-24));
    const real square = half_angle * half_angle;
    const real c = taylor(square, 0), s = half_angle * taylor(square, 1);
    normal[0] = radius * ((c - s) * (c + s));
    normal[1] = radius * ((s + s) * c);
}

/* Defaults given the factors: the inner loop of importance_sampling.py.
 *
 * Four vectors of scenarios go at a time, in single precision. Name n defaults with the
 * probability Phi(level[n] * scale + slope[n] * factor). */
#include <stdint.h>

#ifdef __AVX512F__
#define BYTES 64
#else
#define BYTES 32
#endif

typedef float Floats __attribute__((vector_size(BYTES), aligned(4)));
typedef int32_t Ints __attribute__((vector_size(BYTES), aligned(4)));
typedef uint32_t Bits __attribute__((vector_size(BYTES), aligned(4)));

/* Each stage runs on all four vectors before the next, so that their latencies overlap. */
#define EACH _Pragma("GCC unroll 4") for (int q = 0; q < 4; q++)
#define ALL(value) ((Floats){0} + (value))

/* erfc(z) = t exp(P(t) - z^2) with t = 1 / (1 + z / 2). The coefficients of P are the Chebyshev
 * fit of Press et al., Numerical Recipes, which is good to 1e-7. */
static const float ERFC[] = {0.17087277f,  -0.82215223f, 1.48851587f, -1.13520398f, 0.27886807f,
                             -0.18628806f, 0.09678418f,  0.37409196f, 1.00002368f,  -1.26551223f};
static const float EXP[] = {1 / 720.f, 1 / 120.f, 1 / 24.f, 1 / 6.f, 0.5f, 1, 1};

/* The scenarios in four vectors. */
int batch(void) { return 4 * BYTES / sizeof(float); }

static inline Floats least(Floats a, Floats b) {
  Ints mask = a < b;
  return (Floats)((mask & (Ints)a) | (~mask & (Ints)b));
}

/* factors[batch][direction][4], scale[batch][4] and out[batch][4] are vectors over scenarios. */
void losses(int64_t batches, int directions, const Floats *factors, const Floats *scale, int names,
            const int *direction, const float *level, const float *slope, const float *size,
            Bits *state, Floats *out) {
  Bits a = state[0], b = state[1], c = state[2], d = state[3];
  for (int64_t s = 0; s < batches; s++, factors += 4 * directions, scale += 4, out += 4)
    for (int n = 0; n < names; n++) {
      Floats score[4], z[4], t[4], sum[4];
      Ints halvings[4];
      EACH score[q] = level[n] * scale[q] + slope[n] * factors[4 * direction[n] + q];
      EACH z[q] = least((Floats)((Ints)score[q] & 0x7fffffff) * 0.70710678f, ALL(8));

      EACH t[q] = 1 / (1 + 0.5f * z[q]);
      EACH sum[q] = ALL(ERFC[0]);
      _Pragma("GCC unroll 9") for (int j = 1; j < 10; j++) EACH sum[q] = sum[q] * t[q] + ERFC[j];
      EACH z[q] = z[q] * z[q] - sum[q];

      /* exp(-z) is a power of two, times the series of what remains. */
      EACH halvings[q] = __builtin_convertvector(z[q] * 1.44269504f + 0.5f, Ints);
      EACH z[q] = __builtin_convertvector(halvings[q], Floats) * 0.69314718f - z[q];
      EACH sum[q] = ALL(EXP[0]);
      _Pragma("GCC unroll 6") for (int j = 1; j < 7; j++) EACH sum[q] = sum[q] * z[q] + EXP[j];

      EACH {
        /* One step of xoshiro128+ gives a uniform number from 0 to 2. */
        Bits random = a + d, shifted = b << 9;
        c ^= a, d ^= b, b ^= c, a ^= d, c ^= shifted;
        d = d << 11 | d >> 21;
        Floats uniform = __builtin_convertvector((Ints)(random >> 1), Floats) * 0x1p-30f;
        Floats twice_tail = t[q] * (Floats)((Ints)sum[q] - (halvings[q] << 23));
        Ints defaults = (uniform < twice_tail) ^ (score[q] >= 0);
        out[q] += (Floats)(defaults & (Ints)ALL(size[n]));
      }
    }
  state[0] = a, state[1] = b, state[2] = c, state[3] = d;
}

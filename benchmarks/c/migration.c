/* Plain Monte Carlo of rating migration with one Gaussian factor, written to be fast: per scenario,
 * one set of conditional thresholds for each class, and one integer draw for each name. */

#include "monte_carlo.c"

#define MOST_STATES 32

/* Names are sorted by class, and class c holds those from start[c] to start[c + 1].
 * `threshold` is classes x (states - 1): the edge below which a name ends in state k + 1 or worse,
 * over sqrt(1 - rho). `amount` is names x states. */
void migrate(int64_t classes, int64_t states, const int64_t *start, const double *threshold,
             const double *slope, const double *amount, uint64_t seed, int64_t scenarios,
             double *losses)
{
    uint64_t rare = draw(&seed), frequent = draw(&seed), cuts[MOST_STATES];
    for (int64_t i = 0; i < scenarios; i++) {
        const double factor = normal(&rare);
        double loss = 0;
        for (int64_t c = 0; c < classes; c++) {
            for (int64_t k = 0; k < states - 1; k++) {
                const double z = threshold[c * (states - 1) + k] - slope[c] * factor;
                cuts[k] = (uint64_t)(erfc(-z * sqrt(0.5)) * 0x1p62);
            }
            for (int64_t n = start[c]; n < start[c + 1]; n++) {
                const uint64_t u = draw(&frequent) >> 1;
                int64_t state = 0;
                for (int64_t k = 0; k < states - 1; k++)
                    state += u < cuts[k];
                loss += amount[n * states + state];
            }
        }
        losses[i] = loss;
    }
}

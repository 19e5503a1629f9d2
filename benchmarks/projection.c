/* The age-structured projection as a plain loop. Parameters are in the order of projection.py. */
#include <math.h>
#define AGES 100

static inline double clip(double x) { return x < 0 ? 0 : x > 1 ? 1 : x; }

void project(int scenarios, int years, const double *parameters, const double *catches, double *out) {
    for (int s = 0; s < scenarios; s++) {
        const double *p = parameters + 8 * s;
        double capacity = p[0], pregnancy = p[1], late = p[2], low = p[3], high = p[4];
        double exponent = p[5], senescent = p[6], capture = p[7];
        double n[AGES], survival[AGES], catchable[AGES], alive = 1, total = 0, breeders = 0;
        for (int a = 0; a < AGES; a++) {
            survival[a] = exp(-low - senescent * clip((a + 1 - 30.0) / 10));
            catchable[a] = a + 1 >= capture;
            n[a] = alive;
            total += alive;
            breeders += clip(a + 2 - late) * alive;
            alive *= survival[a] * exp(low - high);
        }
        for (int a = 0; a < AGES; a++) n[a] *= capacity / total;
        for (int y = 0; y < years; y++) {
            double all = 0, available = 0, mature = 0;
            for (int a = 0; a < AGES; a++) {
                all += n[a];
                available += catchable[a] * n[a];
            }
            double x = pow(all / capacity, exponent), maturity = 5 + (late - 5) * x;
            for (int a = 0; a < AGES; a++) mature += clip(a + 2 - maturity) * n[a];
            double taken = fmin(catches[y] / available, 1), crowded = exp((low - high) * x);
            for (int a = AGES - 1; a > 0; a--)
                n[a] = n[a - 1] * (1 - taken * catchable[a - 1]) * survival[a - 1] * crowded;
            n[0] = fmax(0, pregnancy - (pregnancy - 0.1) * x) * mature / (0.1 * breeders);
            out[(long)s * years + y] = all;
        }
    }
}

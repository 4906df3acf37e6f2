#include <stddef.h>

static double larger(double a, double b) { return a > b ? a : b; }

/* A two-sided CUSUM over one trial. `parameters` holds k and h; a score of 1 is an alarm. */
int cusum(const double *values, size_t epochs, size_t channels, const double *parameters, double *score)
{
    const double k = parameters[0], h = parameters[1];
    double rise = 0.0, fall = 0.0;

    if (channels != 1)
        return 1;
    for (size_t epoch = 0; epoch < epochs; epoch++) {
        rise = larger(0.0, rise + values[epoch] - k);
        fall = larger(0.0, fall - values[epoch] - k);
        score[epoch] = larger(rise, fall) / h;
    }
    return 0;
}

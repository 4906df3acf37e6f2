#include <math.h>

typedef struct {
    double threshold;
    double sum;
    double count;
} Monitor;

/* Called at the start of each trial. Its numbers are the campaign's `parameters`. */
void monitor_init(Monitor *state, double threshold)
{
    state->threshold = threshold;
    state->sum = state->count = 0.0;
}

/* Called once per epoch, with the campaign's `inputs`. A score of 1 is an alarm: here, when the mean so far is
   `threshold` standard errors from zero. */
double monitor_step(Monitor *state, double value)
{
    state->sum += value;
    state->count += 1.0;
    return fabs(state->sum) / sqrt(state->count) / state->threshold;
}

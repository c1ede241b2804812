#include "report/moment_table.h"

#include <math.h>

bool has_split(const Results *results, bool test) {
  for (int c = 0; c < results->condition_count; c++)
    if (results->conditions[c].test == test) return true;
  return false;
}

bool has_order(const Results *results, int order) {
  for (int o = 0; o < results->observables; o++)
    if (results->orders[o] == order) return true;
  return false;
}

double step_error(const Results *results, const double *prediction, bool test, int observable,
                  int step) {
  double sum = 0, count = 0;
  for (int64_t c = 0; c < results->condition_count; c++) {
    if (results->conditions[c].test != test) continue;
    const int64_t i = (c * results->frames + step) * results->observables + observable;
    sum += (prediction[i] - results->data[i]) * (prediction[i] - results->data[i]);
    count++;
  }
  return sqrt(sum / fmax(count, 1));
}

static double mean_over_steps(const Results *results, const double *prediction, bool test,
                              int observable, double power) {
  double sum = 0;
  for (int step = 0; step <= results->until; step++)
    sum += pow(step_error(results, prediction, test, observable, step), power);
  return pow(sum / (results->until + 1), 1 / power);
}

double observable_error(const Results *results, const double *prediction, bool test,
                        int observable) {
  return mean_over_steps(results, prediction, test, observable, 2);
}

double order_error(const Results *results, const double *prediction, bool test, int order) {
  double sum = 0, count = 0;
  for (int o = 0; o < results->observables; o++) {
    if (results->orders[o] != order) continue;
    sum += mean_over_steps(results, prediction, test, o, order == 3 ? 1 : 2);
    count++;
  }
  return sum / fmax(count, 1);
}

// Loads a model of a 2D system, predicts its moments, and draws a larger lattice from it.
#include <sdbm/sdbm.h>
#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 5, ROWS = 12, COLUMNS = 60, MOST = 256 };

static void check(sdbm_status status) {
  if (status == SDBM_OK) return;
  fprintf(stderr, "%s\n", sdbm_last_error());
  exit((int)status);
}

int main(int count, char **arguments) {
  sdbm_context *context = NULL;
  sdbm_model *model = NULL;
  check(sdbm_context_create(&context));
  check(sdbm_set_option(context, "seed", "7"));
  check(sdbm_model_load(count > 1 ? arguments[1] : "lotka-volterra-results/model.h5", &model));

  static double start[MOST], path[(STEPS + 1) * MOST], means[MOST];
  check(sdbm_model_start(model, 0, start));
  check(sdbm_model_predict(model, start, STEPS, path));
  const double *last = &path[(size_t)STEPS * (size_t)sdbm_model_parameter_count(model)];
  check(sdbm_model_moments(context, model, last, 500, means));
  for (int i = 0; i < sdbm_model_observable_count(model); i++)
    printf("%-12s %8.2f\n", sdbm_model_observable_name(model, i), means[i]);

  uint8_t lattice[ROWS][COLUMNS];
  check(sdbm_model_sample(context, model, last, (int[]){ROWS, COLUMNS, 1}, &lattice[0][0]));
  for (int x = 0; x < ROWS; x++) {
    for (int y = 0; y < COLUMNS; y++) putchar(".12345678"[lattice[x][y]]);
    putchar('\n');
  }

  sdbm_model_destroy(model);
  sdbm_context_destroy(context);
  return 0;
}

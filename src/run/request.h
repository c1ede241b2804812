// The state behind sdbm_context, and what all commands share.
#pragma once

#include <locale.h>

#include "backend.h"
#include "base/progress.h"
#include "config/config.h"

typedef enum {
  OPTION_OUT,
  OPTION_SEED,
  OPTION_THREADS,
  OPTION_BACKEND,
  OPTION_DEVICE,
  OPTION_DATA,
  OPTION_STEP,
  OPTION_STEPS,
  OPTION_SIZE,
  OPTION_CHAINS,
  OPTION_SWEEPS,
  OPTION_CONDITION,
  OPTION_COUNTS,
  OPTION_START,
  OPTION_DISTANCE,
  OPTION_REPORT,
  OPTION_SPECIES,
  OPTION_SET,
  OPTION_FORCE,
  OPTION_RESUME,
  OPTION_JSON,
  OPTION_COUNT
} Option;

struct sdbm_context {
  Arena arena;
  const char *options[OPTION_COUNT];  // NULL when not set; "" for a switch that is on.
  Words overrides;
  Progress progress;
  Backend *backend;
  Text result;
};
typedef sdbm_context Request;

// Leaves `value` as it is when the option is not set.
Status option_int(const Request *request, Option option, int low, int high, int *value);
uint64_t request_seed(const Request *request);
int request_threads(const Request *request);
// Made on first use, as the options ask.
Status request_backend(Request *request, Backend **backend);
// One of "cpu", "cuda", "reference" or an instruction set. It lasts as long as the arena.
Status backend_by_name(Arena *arena, const Request *request, const char *name, Backend **backend);
// Reads a file, or else the bundled config of that name, and applies --set.
Status request_config(Arena *arena, const Request *request, const char *name, Config *config);

// For commands whose only result is text: runs one, and with --out also saves that text.
Status run_text_command(Request *request, Status (*command)(Arena *, Request *, const char *),
                        const char *operand);

typedef struct {
  const char *name;
  const unsigned char *text;
} BundledConfig;
extern const BundledConfig BUNDLED_CONFIGS[];  // Ends with a NULL name.
const char *bundled_config(const char *name);

// Numbers are read and written with a decimal point, whatever locale the host program has set.
locale_t enter_c_locale(void);
void leave_c_locale(const locale_t *previous);
#define USE_C_LOCALE \
  locale_t previous_locale __attribute__((cleanup(leave_c_locale), unused)) = enter_c_locale()

// Opens a public command: clears its result, and gives it an arena named `arena`.
#define BEGIN_COMMAND(request) \
  USE_C_LOCALE;                \
  SCOPED_ARENA(arena);         \
  text_free(&(request)->result)

#include "base/progress.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/host.h"
#include "base/ranks.h"

static const double PATIENT_SECONDS = 0.4;
static _Thread_local char latest_stage[96];
static _Thread_local double latest_fraction;

bool vigil_wants_stop(void *vigil, double done) {
  Vigil *own = vigil;
  const Progress *progress = own->progress;
  if (!own->stopped && progress && progress->on_progress)
    own->stopped =
        progress->on_progress(progress->user, own->stage, own->fraction + done * own->span);
  return own->stopped;
}

Status vigil_end(const Vigil *vigil) {
  if (!vigil->progress || !ranks_any(vigil->stopped)) return SDBM_OK;
  set_error("stopped while %s", vigil->stage);
  return SDBM_CANCELLED;
}

Status progress_update(const Progress *progress, const char *stage, double fraction) {
  Vigil vigil = {progress, stage, fraction, 0, false};
  snprintf(latest_stage, sizeof latest_stage, "%s", stage);
  latest_fraction = fraction;
  vigil_wants_stop(&vigil, 0);
  return vigil_end(&vigil);
}

Patience patience_begin(const Progress *progress) {
  return (Patience){{rank_count() == 1 ? progress : NULL, *latest_stage ? latest_stage : "sampling",
                     latest_fraction, 0, false},
                    clock_seconds() + PATIENT_SECONDS};
}

bool patience_wants_stop(void *patience, UNUSED double done) {
  Patience *own = patience;
  if (clock_seconds() < own->next_look) return own->vigil.stopped;
  own->next_look = clock_seconds() + PATIENT_SECONDS / 4;
  return vigil_wants_stop(&own->vigil, 0);
}

void progress_note(const Progress *progress, const char *format, ...) {
  if (!progress || !progress->on_message || sdbm_rank() != 0) return;
  char line[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line, sizeof line, format, arguments);
  va_end(arguments);
  progress->on_message(progress->user, line);
}

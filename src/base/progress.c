#include "base/progress.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/ranks.h"

Status progress_update(const Progress *progress, const char *stage, double fraction) {
  if (!progress) return SDBM_OK;
  const bool stop = progress->on_progress && progress->on_progress(progress->user, stage, fraction);
  if (!ranks_any(stop)) return SDBM_OK;
  set_error("stopped while %s", stage);
  return SDBM_CANCELLED;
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

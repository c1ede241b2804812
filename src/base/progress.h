// The way from long work back to the caller: progress, notes and the wish to stop.
#pragma once

#include "base/status.h"

typedef struct {
  sdbm_progress_callback on_progress;
  sdbm_message_callback on_message;
  void *user;
} Progress;

// Returns SDBM_CANCELLED on every rank once any caller has asked to stop. `progress` may be NULL.
Status progress_update(const Progress *progress, const char *stage, double fraction);
void progress_note(const Progress *progress, const char *format, ...) PRINTF_LIKE(2);

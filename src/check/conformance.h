// The conformance suite: two backends run the same jobs, and every byte must agree.
#pragma once

#include "backend.h"
#include "base/progress.h"
#include "base/text.h"

int conformance_case_count(void);
const char *conformance_case_name(int index);
// On a difference, the error names the case and the first job that differed.
Status conformance_run(int index, uint64_t seed, Backend *backend, Backend *standard);
// Runs the first `cases`, and appends a line for each.
Status conformance_table(Backend *backend, Backend *standard, uint64_t seed, int cases,
                         const Progress *progress, Text *lines, int *failures);
// As conformance_run, for a system and model given as the text of a config.
Status conformance_compare(const char *config, uint64_t seed, Backend *backend, Backend *standard);
// The few cases that `auto` runs before it trusts a GPU.
int conformance_quick_count(void);
Status conformance_quick(Backend *backend, Backend *standard);

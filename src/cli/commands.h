// The commands' names, options and help.
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "sdbm/sdbm.h"

typedef struct {
  const char *name, *operands, *summary;
  const char *options;  // Beyond the common ones, each between spaces.
  int least_operands, most_operands;
  sdbm_status (*run)(sdbm_context *context, const char *operand);  // NULL unless it takes one.
  const char *out, *example;
} Command;

typedef struct {
  const char *name, *value, *help;  // A switch has no value.
} CommandOption;

const Command *find_command(const char *name);
// Finds one of the command's options by the first `length` characters of `name`.
const CommandOption *find_option(const Command *command, const char *name, size_t length);
// Without a command, lists them all.
void print_help(FILE *stream, const Command *command);

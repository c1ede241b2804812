// sdbm-gpu: turns a command line into calls of the public API.
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "display.h"

enum { MOST_OPERANDS = 2, EXIT_BY_SIGNAL = 128 };

static volatile sig_atomic_t stop_signal;

static void request_stop(int number) {
  stop_signal = number;
}

// The first signal stops at the next checkpoint, and the second at once.
static void catch_signals(void) {
  const struct sigaction action = {.sa_handler = request_stop,
                                   .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
  sigaction(SIGINT, &action, NULL);
  sigaction(SIGTERM, &action, NULL);
  signal(SIGXFSZ, SIG_IGN);  // A file over its size limit is then an error like any other.
}

static int on_progress(void *display, const char *stage, double fraction) {
  if (sdbm_rank() == 0) display_progress(display, stage, fraction);
  return stop_signal != 0;
}

static void on_message(void *display, const char *message) {
  display_message(display, message);
}

static int report_failure(sdbm_status status) {
  fprintf(stderr, "sdbm-gpu: %s\n", sdbm_last_error());
  return status == SDBM_CANCELLED ? EXIT_BY_SIGNAL + (stop_signal ? stop_signal : SIGTERM)
                                  : (int)status;
}

static int usage_error(const Command *command, const char *problem, const char *subject) {
  fprintf(stderr, "sdbm-gpu: %s '%.*s'; see sdbm-gpu %s%s--help\n", problem,
          (int)strcspn(subject, "\r\n"), subject, command ? command->name : "", command ? " " : "");
  return SDBM_BAD_INPUT;
}

// What the command line has besides options.
typedef struct {
  char **words;
  int count;
  const char *data;  // The value of --data, which `more` of the words follow from `after_data` on.
  int after_data, more;
} Operands;

// Gives an exit code, which is 0 when the command can run.
static int parse_arguments(const Command *command, char **arguments, sdbm_context *context,
                           Display *display, Operands *operands) {
  *operands = (Operands){.words = arguments};
  for (bool options_ended = false, follows_data = false; *arguments; arguments++) {
    const char *argument = *arguments, *name = argument + strspn(argument, "-"),
               *equals = strchr(argument, '=');
    if (options_ended || name == argument) {
      operands->words[operands->count++] = *arguments;
      operands->more += follows_data;
      continue;
    }
    options_ended = !strcmp(argument, "--");
    if (options_ended) continue;
    const CommandOption *option = find_option(command, name, strcspn(name, "="));
    if (!option || name != argument + 2) return usage_error(command, "unknown option", argument);
    const char *value = equals ? equals + 1 : NULL;
    if (option->value && !value) {
      if (!arguments[1] || !strncmp(arguments[1], "--", 2))
        return usage_error(command, "a value must follow", argument);
      value = *++arguments;
    }
    follows_data = !strcmp(option->name, "data");
    if (follows_data && operands->data)
      fputs("warning: only the last --data counts; give several files as --data A B\n", stderr);
    if (follows_data)
      *operands = (Operands){operands->words, operands->count, value, operands->count, 0};
    if (!strcmp(argument, "--quiet")) {
      display->quiet = true;
      continue;
    }
    const sdbm_status status = sdbm_set_option(context, option->name, value);
    if (status != SDBM_OK) return report_failure(status);
  }
  return operands->count < command->least_operands
             ? usage_error(command, "this command needs", command->operands)
             : 0;
}

// Surplus words are further files: those after --data, or the inputs of `convert`. The library
// takes them as one name, with a line for each.
static int gather_files(const Command *command, sdbm_context *context, Operands *operands,
                        char **list) {
  const int surplus = operands->count - command->most_operands;
  char **words = operands->words;
  if (surplus <= 0) return 0;
  const bool converting = command->most_operands == MOST_OPERANDS;
  if (!converting && surplus > operands->more)
    return usage_error(command, "unexpected argument", words[operands->count - 1]);
  char **others = words + (converting ? 1 : operands->after_data);
  size_t length = 0;
  FILE *stream = open_memstream(list, &length);
  if (stream) fputs(converting ? words[0] : operands->data, stream);
  for (int i = 0; stream && i < surplus; i++) fprintf(stream, "\n%s", others[i]);
  if (!stream || fclose(stream)) {
    fputs("sdbm-gpu: out of memory\n", stderr);
    return SDBM_FAILED;
  }
  operands->count -= surplus;
  memmove((void *)others, (void *)(others + surplus),
          (size_t)(words + operands->count - others) * sizeof *others);
  if (converting) words[0] = *list;
  return converting || sdbm_set_option(context, "data", *list) == SDBM_OK
             ? 0
             : report_failure(SDBM_FAILED);
}

static void free_list(char **list) {
  free(*list);
}

static int run(const Command *command, char **arguments, sdbm_context *context) {
  Display display = {.terminal = isatty(STDERR_FILENO)};
  Operands given;
  char *list __attribute__((cleanup(free_list))) = NULL, *operands[MOST_OPERANDS] = {NULL};
  int code = parse_arguments(command, arguments, context, &display, &given);
  if (!code) code = gather_files(command, context, &given, &list);
  if (code) return code;
  for (int i = 0; i < given.count && i < MOST_OPERANDS; i++) operands[i] = given.words[i];
  const bool checking = !strcmp(command->name, "check");
  if (isatty(STDOUT_FILENO)) sdbm_set_option(context, "brief", NULL);
  catch_signals();
  sdbm_set_callbacks(context, on_progress, on_message, &display);
  const sdbm_status status = command->run ? command->run(context, operands[0])
                             : command->most_operands
                                 ? sdbm_convert(context, operands[0], operands[1])
                             : checking ? sdbm_check(context)
                                        : sdbm_bench(context);
  display_clear(&display);
  // `check` has a table to show even when it fails.
  const bool printing = sdbm_rank() == 0 && (status == SDBM_OK || checking);
  if (printing && (fputs(sdbm_result(context), stdout) < 0 || fflush(stdout))) {
    fprintf(stderr, "sdbm-gpu: cannot write to standard output: %s\n", strerror(errno));
    return SDBM_FAILED;
  }
  return status == SDBM_OK ? 0 : report_failure(status);
}

static bool asks_for_help(char **arguments) {
  for (; *arguments && strcmp(*arguments, "--") != 0; arguments++)
    if (!strcmp(*arguments, "--help") || !strcmp(*arguments, "-h")) return true;
  return false;
}

int main(int count, char **arguments) {
  if (count < 2) {
    print_help(stderr, NULL);
    return SDBM_BAD_INPUT;
  }
  if (!strcmp(arguments[1], "--version")) return printf("sdbm-gpu %s\n", sdbm_version()) < 0;
  const bool help_command = !strcmp(arguments[1], "help");
  const Command *command = find_command(arguments[help_command && count > 2 ? 2 : 1]);
  if (help_command || asks_for_help(arguments + 1)) {
    print_help(stdout, command);
    return 0;
  }
  if (!command) return usage_error(NULL, "unknown command", arguments[1]);
  sdbm_context *context = NULL;
  sdbm_status status = sdbm_ranks_join();
  if (status == SDBM_OK) status = sdbm_context_create(&context);
  const int code =
      status == SDBM_OK ? run(command, arguments + 2, context) : report_failure(status);
  sdbm_context_destroy(context);
  sdbm_ranks_leave(code);
  return code;
}

// Reading text as people type and save it.
#pragma once

#include "base/arena.h"
#include "base/text.h"

// Turns UTF-8, UTF-16 or UTF-32 bytes into UTF-8 with Unix line ends. The result is never NULL.
Status decode_text(Arena *arena, const char *name, int first_line, const void *bytes, size_t count,
                   char **text);
bool is_wide_text(const void *bytes, size_t count);
// Replaces typographic arrows, minus signs, spaces and the like with their ASCII forms, in place.
void simplify_symbols(char *text);
// Cuts off the next line, or gives NULL at the end of the text.
char *next_line(char **rest);
char *trim(char *text);

typedef struct {
  char **items;
  int count;
} Words;

// Appends a copy.
Status words_add(Arena *arena, Words *words, const char *word);
// The trimmed, non-empty pieces between any of the separators.
Status split_words(Arena *arena, const char *text, const char *separators, Words *words);

Status parse_real(const char *text, double low, double high, double *value);
Status parse_whole(const char *text, int64_t low, int64_t high, int64_t *value);
Status parse_int(const char *text, int low, int high, int *value);
// `choices` is a list like "walls periodic". Letter case is ignored.
Status parse_choice(const char *text, const char *choices, int *index);
// A word's place in such a list, or -1.
int word_index(const char *word, const char *list);
// Gives "; did you mean 'x'?" for a near miss among the list's words, and "" otherwise.
const char *suggestion(const char *word, const char *list);
// Finds a name, or lists the `what`s that there are.
Status name_find(const char *const *names, int count, const char *what, const char *name,
                 int *index);
// Cuts "LOW..HIGH" after LOW, and gives HIGH. A single value is both.
char *cut_range(char *text);

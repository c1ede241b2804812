// HDF5 checks a chunk's bytes, and not the index that finds them. These digests cover both.
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "base/words.h"
#include "data/h5.h"

static const char SEAL[] = "digests";

static Status digest_of(const H5File *file, const char *name, uint64_t *digest) {
  SCOPED_ARENA(arena);
  const H5File scope = {&arena, file->path, file->id};
  const bool array = h5_has(file, name);
  const hid_t object =
      array ? H5Dopen2(file->id, name, H5P_DEFAULT) : H5Aopen(file->id, name, H5P_DEFAULT);
  TRY(h5_own(&scope, object, name));
  const hid_t type = (array ? H5Dget_type : H5Aget_type)(object);
  TRY(h5_own(&scope, type, name));
  const char *text = NULL;
  if (H5Tget_class(type) == H5T_STRING) {
    TRY(h5_get_text(&scope, name, &text));
    *digest = digest_bytes(DIGEST_START, text, strlen(text));
    return SDBM_OK;
  }
  // As doubles, so that a copy in another width or byte order has the same digest.
  int64_t count = 1;
  double *values = NULL;
  if (array) TRY(h5_array_size(&scope, name, INT32_MAX, &count));
  ALLOCATE(&arena, values, count);
  if (count &&
      (array ? H5Dread(object, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) < 0
             : h5_get_number(&scope, name, H5T_NATIVE_DOUBLE, values) != SDBM_OK))
    return h5_damaged(file, name);
  *digest = digest_bytes(DIGEST_START, values, (size_t)count * sizeof *values);
  return SDBM_OK;
}

static herr_t list_array(UNUSED hid_t group, const char *name, UNUSED const H5L_info_t *link,
                         void *names) {
  text_printf(names, "%s ", name);
  return 0;
}

static herr_t list_attribute(hid_t group, const char *name, UNUSED const H5A_info_t *attribute,
                             void *names) {
  return strcmp(name, "format_version") ? list_array(group, name, NULL, names) : 0;
}

Status h5_seal(const H5File *file) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(listed);
  SCOPED_TEXT(seal);
  Words names;
  if (H5Aiterate2(file->id, H5_INDEX_NAME, H5_ITER_INC, NULL, list_attribute, &listed) < 0 ||
      H5Literate(file->id, H5_INDEX_NAME, H5_ITER_INC, NULL, list_array, &listed) < 0)
    return FAILED("%s: cannot list its contents", file->path);
  TRY(text_status(&listed));
  TRY(split_words(&arena, text_string(&listed), " ", &names));
  for (int i = 0; i < names.count; i++) {
    uint64_t digest = 0;
    TRY(digest_of(file, names.items[i], &digest));
    text_printf(&seal, "%s %016" PRIx64 "\n", names.items[i], digest);
  }
  TRY(text_status(&seal));
  return h5_put_text(file, SEAL, text_string(&seal));
}

Status h5_check_seal(const H5File *file) {
  SCOPED_ARENA(arena);
  const char *seal = NULL;
  Words words;
  if (!h5_has_attribute(file, SEAL)) return SDBM_OK;
  TRY(h5_get_text(file, SEAL, &seal));
  TRY(split_words(&arena, seal, " \n", &words));
  for (int i = 0; i + 1 < words.count; i += 2) {
    uint64_t digest = 0;
    TRY(digest_of(file, words.items[i], &digest));
    if (digest != strtoull(words.items[i + 1], NULL, 16))
      return BAD_INPUT(
          "%s: '%s' is damaged; if you have changed it on purpose, delete the attribute '%s'",
          file->path, words.items[i], SEAL);
  }
  return SDBM_OK;
}

#include "data/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/host.h"
#include "base/words.h"

bool path_exists(const char *path) {
  struct stat status;
  return lstat(path, &status) == 0;
}

bool is_folder(const char *path) {
  struct stat status;
  return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

bool has_extension(const char *path, const char *extension) {
  const char *dot = strrchr(path, '.');
  return dot && !strcasecmp(dot, extension);
}

typedef struct {
  void *address;
  size_t size;
} Mapping;

static void unmap(void *resource) {
  const Mapping *mapping = resource;
  munmap(mapping->address, mapping->size);
}

static Status map_descriptor(Arena *arena, int descriptor, const uint8_t **bytes, size_t *size) {
  struct stat status;
  if (descriptor < 0 || fstat(descriptor, &status)) return BAD_INPUT("%s", strerror(errno));
  if (!S_ISREG(status.st_mode)) return BAD_INPUT("this is not an ordinary file");
  *size = (size_t)status.st_size;
  *bytes = (const uint8_t *)"";
  if (!*size) return SDBM_OK;
  Mapping *mapping = NULL;
  ALLOCATE(arena, mapping, 1);
  *mapping = (Mapping){mmap(NULL, *size, PROT_READ, MAP_PRIVATE, descriptor, 0), *size};
  if (mapping->address == MAP_FAILED) return FAILED("%s", strerror(errno));
  *bytes = mapping->address;
  return arena_adopt(arena, mapping, unmap);
}

Status map_file(Arena *arena, const char *path, const uint8_t **bytes, size_t *size) {
  const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  const Status status = map_descriptor(arena, descriptor, bytes, size);
  if (descriptor >= 0) close(descriptor);
  TRY_AT(status, "%s", path);
  return SDBM_OK;
}

Status read_text_file(Arena *arena, const char *path, size_t limit, char **text) {
  SCOPED_ARENA(mapping);
  const uint8_t *bytes = NULL;
  size_t size = 0;
  TRY(map_file(&mapping, path, &bytes, &size));
  if (size > limit)
    return BAD_INPUT("%s: the file is larger than the limit of %zu MB", path, limit >> 20);
  TRY_AT(require_memory(4.0 * (double)size, "reading the file"), "%s", path);
  return decode_text(arena, path, bytes, size, text);
}

static Status make_folders(const char *folder) {
  SCOPED_ARENA(arena);
  char *partial = NULL;
  FORMAT(&arena, partial, "%s/", folder);
  for (char *slash = strchr(partial + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
    *slash = '\0';
    if (!is_folder(partial) && mkdir(partial, 0777) && !is_folder(partial))
      return BAD_INPUT("%s: cannot create the folder: %s", partial,
                       errno == EEXIST ? "a file has its name" : strerror(errno));
    *slash = '/';
  }
  return SDBM_OK;
}

Status prepare_folder(const char *folder, double bytes) {
  SCOPED_ARENA(arena);
  TRY(make_folders(folder));
  struct statvfs disk;
  if (!statvfs(folder, &disk) && disk.f_blocks &&
      (double)disk.f_bavail * (double)disk.f_frsize < bytes)
    return BAD_INPUT("%s: the output needs %.1f MB of disk space, and %.1f MB are free", folder,
                     bytes * 1e-6, (double)disk.f_bavail * (double)disk.f_frsize * 1e-6);
  char *probe = NULL;
  PendingFile *file = NULL;
  FORMAT(&arena, probe, "%s/write-test", folder);
  if (pending_create(&arena, probe, &file) != SDBM_OK || pending_write(file, 0, "", 1) != SDBM_OK)
    return BAD_INPUT("%s: cannot write in this folder: %s", folder, strerror(errno));
  return SDBM_OK;
}

Status refuse_overwrite(const char *path, bool force) {
  if (force || !path_exists(path)) return SDBM_OK;
  return BAD_INPUT("%s exists already; choose another --out, or replace it with --force", path);
}

Status prepare_file(const char *path, double bytes, bool force) {
  SCOPED_ARENA(arena);
  TRY(refuse_overwrite(path, force));
  struct rlimit limit;
  if (!getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur != RLIM_INFINITY &&
      (double)limit.rlim_cur < bytes)
    return BAD_INPUT("%s: the file needs %.1f MB, above this process's limit on file size", path,
                     bytes * 1e-6);
  char *copy = NULL;
  FORMAT(&arena, copy, "%s", path);
  return prepare_folder(dirname(copy), bytes);
}

static void abandon(void *resource) {
  const PendingFile *file = resource;
  if (file->descriptor >= 0) close(file->descriptor);
  if (!file->committed) unlink(file->temporary);
}

static Status write_failure(const PendingFile *file) {
  const int cause = errno;
  set_error("%s: cannot write: %s", file->path, strerror(cause));
  errno = cause;
  return SDBM_FAILED;
}

Status pending_create(Arena *arena, const char *path, PendingFile **file) {
  ALLOCATE(arena, *file, 1);
  FORMAT(arena, (*file)->path, "%s", path);
  // A fixed name lets the next run clear away what a killed one left.
  FORMAT(arena, (*file)->temporary, "%s.partial", path);
  unlink((*file)->temporary);
  (*file)->descriptor = open((*file)->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if ((*file)->descriptor < 0) return write_failure(*file);
  return arena_adopt(arena, *file, abandon);
}

Status pending_write(PendingFile *file, int64_t offset, const void *bytes, size_t count) {
  for (size_t done = 0; done < count;) {
    const ssize_t written =
        pwrite(file->descriptor, (const char *)bytes + done, count - done, offset + (int64_t)done);
    if (written < 0 && errno != EINTR) return write_failure(file);
    if (written > 0) done += (size_t)written;
  }
  return SDBM_OK;
}

Status pending_flush(PendingFile *file, int64_t *position, Text *text) {
  TRY(text_status(text));
  TRY(pending_write(file, *position, text->bytes, text->length));
  *position += (int64_t)text->length;
  text->length = 0;
  return SDBM_OK;
}

Status pending_close(PendingFile *file) {
  if (file->descriptor < 0) return SDBM_OK;
  if (fsync(file->descriptor) && errno != EINVAL) return write_failure(file);
  const int result = close(file->descriptor);
  file->descriptor = -1;
  return result ? write_failure(file) : SDBM_OK;
}

Status pending_commit(PendingFile *file) {
  TRY(pending_close(file));
  if (rename(file->temporary, file->path)) return write_failure(file);
  file->committed = true;
  return SDBM_OK;
}

static Status write_pending(Arena *arena, const char *path, const Text *content,
                            PendingFile **file) {
  TRY(text_status(content));
  TRY(pending_create(arena, path, file));
  TRY(pending_write(*file, 0, content->bytes, content->length));
  return pending_close(*file);
}

Status file_set_add(FileSet *set, const char *name, const Text *content) {
  char *path = NULL;
  FORMAT(set->arena, path, "%s/%s", set->folder, name);
  return write_pending(set->arena, path, content, &set->files[set->count++]);
}

Status file_set_adopt(FileSet *set, PendingFile *file) {
  set->files[set->count++] = file;
  return pending_close(file);
}

Status file_set_commit(FileSet *set) {
  for (int i = 0; i < set->count; i++) TRY(pending_commit(set->files[i]));
  return SDBM_OK;
}

Status write_whole_file(const char *path, const Text *content) {
  SCOPED_ARENA(arena);
  PendingFile *file = NULL;
  TRY(write_pending(&arena, path, content, &file));
  return pending_commit(file);
}

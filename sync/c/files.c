/* The files that the worker writes, and the imports by which a visit writes them. */
#include "sync.h"

#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/lock.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Replaces the file atomically. A failure is only a warning, since other work must go on. */
bool sync_write_file(const char *path, const char *bytes, size_t size, bool is_durable) {
  char temporary[MAXPGPATH];
  snprintf(temporary, sizeof(temporary), "%s." EXTENSION_NAME, path);
  (void)MakePGDirectory(MAIL_FOLDER);
  unlink(temporary);
  int file = BasicOpenFilePerm(temporary, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
  /* A short write sets no error. */
  if (file >= 0) errno = ENOSPC;
  bool is_written =
      file >= 0 && write(file, bytes, size) == (ssize_t)size &&
      (is_durable ? durable_rename(temporary, path, LOG) : rename(temporary, path)) == 0;
  if (!is_written)
    ereport(WARNING, errcode_for_file_access(), errmsg("could not write file \"%s\": %m", path));
  if (file >= 0) close(file);
  if (!is_written) unlink(temporary);
  return is_written;
}

HOST_IMPORT(void, require_worker) {
  if (!sync_is_worker())
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("only the worker of " EXTENSION_NAME " may call this function"));
}

HOST_IMPORT(void, write_schedule, uint32 text, uint32 size) {
  w2c_host_require_worker(host);
  sync_write_file(psprintf(MAIL_PREFIX "%u", MyDatabaseId), host_bytes(text, size), size, false);
}

/* Locks until the transaction ends. The advisory lock is in no database, so no SQL can take it. */
HOST_IMPORT(void, lock_folder, uint32 path, uint32 path_size) {
  w2c_host_require_worker(host);
  LOCKTAG tag;
  SET_LOCKTAG_ADVISORY(tag, InvalidOid, 0x6A7774, 0x73796E63, 2);
  LockAcquire(&tag, ExclusiveLock, false, false);
  (void)MakePGDirectory(sync_string(path, path_size));
}

/* Removes the file if the contents are empty. */
HOST_IMPORT(uint32, replace_file, uint32 path_address, uint32 path_size, uint32 contents,
            uint32 size) {
  w2c_host_require_worker(host);
  const char *path = sync_string(path_address, path_size);
  struct stat old;
  if (lstat(path, &old) == 0 && !S_ISREG(old.st_mode)) {
    ereport(WARNING, errmsg("\"%s\" was not written: it is a link, a folder or a device", path));
    return false;
  }
  if (size == 0) return durable_unlink(path, WARNING) == 0;
  return sync_write_file(path, host_bytes(contents, size), size, true);
}

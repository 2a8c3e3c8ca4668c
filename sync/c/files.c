/* The imports of assembly/trust-file.ts. */
#include "sync.h"

#include "storage/fd.h"
#include "storage/lock.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Locks until the transaction ends. The advisory lock is in no database, so no SQL can take it. */
HOST_IMPORT(void, lock_folder, uint32 path, uint32 path_size) {
  sync_require_worker();
  LOCKTAG tag;
  SET_LOCKTAG_ADVISORY(tag, InvalidOid, 0x6A7774, 0x73796E63, 2);
  LockAcquire(&tag, ExclusiveLock, false, false);
  (void)MakePGDirectory(sync_string(path, path_size));
}

static bool warn(const char *path) {
  ereport(WARNING, errcode_for_file_access(), errmsg("could not write file \"%s\": %m", path));
  return false;
}

/*
 * Replaces the file atomically, or removes it if the contents are empty. A failure is only a
 * warning, since keys must still be fetched.
 */
HOST_IMPORT(uint32, replace_file, uint32 path_address, uint32 path_size, uint32 contents,
            uint32 size) {
  sync_require_worker();
  const char *path = sync_string(path_address, path_size);
  const char *bytes = host_bytes(contents, size);
  struct stat old;
  if (lstat(path, &old) == 0 && !S_ISREG(old.st_mode)) {
    ereport(WARNING, errmsg("\"%s\" was not written: it is a link, a folder or a device", path));
    return false;
  }
  if (size == 0) return durable_unlink(path, WARNING) == 0;

  const char *temporary = psprintf("%s." EXTENSION_NAME, path);
  unlink(temporary);
  int file = OpenTransientFilePerm(temporary, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
  if (file < 0) return warn(temporary);
  /* A short write sets no error. */
  errno = ENOSPC;
  bool is_written = write(file, bytes, size) == (ssize_t)size || warn(temporary);
  CloseTransientFile(file);
  if (is_written && durable_rename(temporary, path, WARNING) == 0) return true;
  unlink(temporary);
  return false;
}

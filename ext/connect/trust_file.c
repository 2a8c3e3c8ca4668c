/* Reads the file that pgjwt_wasm.trust_file names. assembly/jwt/trust-file.ts parses it. */
#include "connect.h"

#include <fcntl.h>
#include <unistd.h>

#include "lib/stringinfo.h"
#include "storage/fd.h"

/* The parser refuses a file larger than this, so reading can stop once it is past the limit. */
#define MAX_TRUST_FILE_SIZE (2 << 20)
#define READ_SIZE 4096

static __attribute__((noreturn)) void fail_to_read(void) {
  ereport(ERROR, errcode_for_file_access(),
          errmsg("could not read the trust file \"%s\": %m", jwt_trust_file_path));
}

Datum jwt_read_trust_file(void) {
  if (jwt_trust_file_path[0] == '\0')
    ereport(ERROR, errcode(ERRCODE_CONFIG_FILE_ERROR), errmsg(TRUST_FILE_SETTING " is not set"));
  /* Opening a named pipe would otherwise wait for a writer. */
  int file = OpenTransientFile(jwt_trust_file_path, O_RDONLY | O_NONBLOCK);
  if (file < 0) fail_to_read();

  StringInfoData contents;
  initStringInfo(&contents);
  appendStringInfoSpaces(&contents, VARHDRSZ);
  for (ssize_t count = 1; count > 0 && contents.len - VARHDRSZ <= MAX_TRUST_FILE_SIZE;) {
    enlargeStringInfo(&contents, READ_SIZE);
    count = read(file, contents.data + contents.len, contents.maxlen - contents.len - 1);
    if (count < 0) fail_to_read();
    contents.len += count;
  }
  CloseTransientFile(file);
  SET_VARSIZE(contents.data, contents.len);
  return PointerGetDatum(contents.data);
}

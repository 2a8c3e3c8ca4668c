/*
 * Preloaded into a server, this has the real PAM read its services from $PAM_FOLDER. libpam-wrapper
 * does so too, but it loads the machine's libpam, which a server from an older Debian cannot run,
 * and it copies the folder for each connection, which a benchmark would count.
 */
#include <stdlib.h>

/* It is bound as the server starts, as the server's own calls are, and not by each connection. */
__attribute__((weak)) int pam_start_confdir(const char *service, const char *user,
                                            const void *conversation, const char *folder,
                                            void **handle);

int pam_start(const char *service, const char *user, const void *conversation, void **handle) {
  return pam_start_confdir(service, user, conversation, getenv("PAM_FOLDER"), handle);
}

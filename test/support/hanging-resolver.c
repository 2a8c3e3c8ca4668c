/* For LD_PRELOAD: a name server that never answers for hangs.test. Nothing is sent for that name.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result) {
  while (name != NULL && strcmp(name, "hangs.test") == 0) sleep(1000);
  __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
  return real(name, service, hints, result);
}

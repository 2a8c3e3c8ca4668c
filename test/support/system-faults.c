/* For LD_PRELOAD: faults of the machine that a server runs on. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

/* The name server never answers for hangs.test. Nothing is sent for that name. */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result) {
  while (name != NULL && strcmp(name, "hangs.test") == 0) sleep(1000);
  __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
  return real(name, service, hints, result);
}

/* The clock is an hour behind once the file that CLOCK_FLAG names exists. */
int gettimeofday(struct timeval *restrict time, void *restrict zone) {
  __typeof__(gettimeofday) *real = dlsym(RTLD_NEXT, "gettimeofday");
  int result = real(time, zone);
  if (access(getenv("CLOCK_FLAG") ?: "", F_OK) == 0) time->tv_sec -= 3600;
  return result;
}

/* The disk has no room for a reply of over 100 kB. */
ssize_t write(int file, const void *bytes, size_t size) {
  __typeof__(write) *real = dlsym(RTLD_NEXT, "write");
  bool is_large_reply = size > 100000 && memcmp(bytes, "{\"ended_at\"", 11) == 0;
  return real(file, bytes, is_large_reply ? 100000 : size);
}

/* The launcher fetches each address for the whole server, and leaves the reply in a file. */
#include "sync.h"

#include "utils/hsearch.h"

#include <unistd.h>

/*
 * Limits on the fetches at one time. Scheduled fetches leave room for those that logins ask for. An
 * address that seems to hang starts only while half of the room is free.
 */
#define MAX_FETCHES 256
#define MAX_SCHEDULED_FETCHES 224
#define MAX_FETCHES_PER_HOST 32
/* visit.ts has the same limit. */
#define REPLY_LIFETIME (60 * USECS_PER_SEC)

static HTAB *by_digest;
static List *addresses, *fetching;

Address *sync_find_address(const char *digest, const char *url) {
  HASHCTL layout = {.keysize = sizeof((Address){}.digest), .entrysize = sizeof(Address)};
  if (by_digest == NULL) by_digest = hash_create("addresses", 64, &layout, HASH_ELEM | HASH_BLOBS);
  bool is_known;
  Address *address = hash_search(by_digest, digest, HASH_ENTER, &is_known);
  if (is_known) return address;
  *address = (Address){.url = pstrdup(url), .host = sync_hash_host(url)};
  memcpy(address->digest, digest, sizeof(address->digest));
  addresses = lappend(addresses, address);
  return address;
}

static int count_fetches_at(uint64 host, TimestampTz started_before) {
  int count = 0;
  for (int i = 0; i < list_length(fetching); i++) {
    const Address *address = list_nth(fetching, i);
    count += address->host == host && address->started_at < started_before;
  }
  return count;
}

/*
 * One address that hangs says little about the others of a large provider, and eight of them do.
 * After a timeout at the host, the fetches that have only just started there count too.
 */
bool sync_is_hanging(const Address *address) {
  TimestampTz since =
      address->has_host_timed_out ? DT_NOEND : GetCurrentTimestamp() - USECS_PER_SEC;
  return address->has_timed_out || count_fetches_at(address->host, since) >= 8;
}

static void collect_reply(Address *address, const char *path) {
  TimestampTz now = GetCurrentTimestamp();
  char *reply = sync_read_reply(address->request, now, &address->has_timed_out);
  if (reply == NULL) return;
  sync_write_file(path, reply, strlen(reply), false);
  pfree(reply);
  sync_free_request(address->request);
  address->request = NULL;
  address->ended_at = now;
  address->has_reply = true;
  fetching = list_delete_ptr(fetching, address);
  for (int i = 0; i < list_length(addresses); i++) {
    Address *other = list_nth(addresses, i);
    if (other->host == address->host) other->has_host_timed_out = address->has_timed_out;
  }
}

/* Also forgets old replies, and the addresses that no issuer has any more. */
void sync_collect_replies(void) {
  TimestampTz now = GetCurrentTimestamp();
  ListCell *cell;
  foreach (cell, addresses) {
    Address *address = lfirst(cell);
    char path[sizeof(MAIL_PREFIX) + sizeof(address->digest)];
    strcat(strcpy(path, MAIL_PREFIX), address->digest);
    address->wanted_since = DT_NOEND;
    address->is_requested = false;
    /* The clock has been set back. */
    if (address->requested_at > now) address->requested_at = address->pause_end = 0;
    if (address->request != NULL) collect_reply(address, path);
    if (address->has_reply && sync_has_passed(REPLY_LIFETIME, address->ended_at)) {
      address->has_reply = false;
      unlink(path);
    }
    if (address->issuer_count > 0 || address->has_reply || address->request != NULL) continue;
    addresses = foreach_delete_current(addresses, cell);
    pfree(address->url);
    hash_search(by_digest, address->digest, HASH_REMOVE, NULL);
  }
}

static int by_urgency(const ListCell *first, const ListCell *second) {
  const Address *a = lfirst(first), *b = lfirst(second);
  if (a->is_requested != b->is_requested) return a->is_requested ? -1 : 1;
  return timestamp_cmp_internal(a->wanted_since, b->wanted_since);
}

static bool may_start(const Address *address) {
  int limit = address->has_timed_out || address->has_host_timed_out ? MAX_FETCHES / 2
              : address->is_requested                               ? MAX_FETCHES
                                                                    : MAX_SCHEDULED_FETCHES;
  return address->request == NULL && sync_count_requests() < limit &&
         count_fetches_at(address->host, DT_NOEND) <
             MAX_FETCHES_PER_HOST / (address->has_timed_out ? 2 : 1) &&
         sync_has_passed(USECS_PER_SEC,
                         address->is_requested ? address->requested_at : address->started_at);
}

void sync_start_fetches(void) {
  list_sort(addresses, by_urgency);
  for (int i = 0; i < list_length(addresses); i++) {
    Address *address = list_nth(addresses, i);
    if (address->wanted_since == DT_NOEND || !may_start(address)) continue;
    address->started_at = GetCurrentTimestamp();
    address->request = sync_start_request(address->url);
    address->was_requested = address->is_requested;
    if (address->is_requested) {
      address->requested_at = address->started_at;
      address->pause_end = address->started_at + KEY_REQUEST_PAUSE;
    }
    fetching = lappend(fetching, address);
  }
}

/* HTTP requests, through libcurl. The callbacks that libcurl calls must not raise an error. */
#include "sync.h"

#include "common/base64.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/memutils.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <signal.h>

#define TIMEOUT_SECONDS 10
#define MAX_HEADERS_SIZE (64 << 10)
/* One byte more than the database accepts, so that it notices an oversized body and refuses it. */
#define MAX_BODY_SIZE ((1 << 20) + 1)

struct HttpRequest {
  /* NULL once libcurl is done with the request. */
  CURL *curl;
  TimestampTz started_at;
  bool has_ended, has_timed_out, is_freed;
  long status;
  /* Empty if the server answered. */
  char failure[256];
  uint32 headers_size, body_size;
  char headers[MAX_HEADERS_SIZE];
  char body[MAX_BODY_SIZE];
};

static CURLM *multi;
static struct curl_slist *request_headers;
static List *requests;

/* libcurl gives up the transfer if it gets less than `size` back. */
static size_t append(char *buffer, uint32 *used, size_t capacity, const char *bytes, size_t size) {
  size = Min(size, capacity - *used);
  memcpy(buffer + *used, bytes, size);
  *used += size;
  return size;
}

static size_t on_header(char *bytes, size_t one, size_t size, void *argument) {
  HttpRequest *request = argument;
  return append(request->headers, &request->headers_size, MAX_HEADERS_SIZE, bytes, size);
}

static size_t on_body(char *bytes, size_t one, size_t size, void *argument) {
  HttpRequest *request = argument;
  return append(request->body, &request->body_size, MAX_BODY_SIZE, bytes, size);
}

typedef struct UrlParts {
  char scheme[8], host[256], port[8], user[2], password[2];
} UrlParts;

/* Uses libcurl's parser, so as to check what is fetched. The scheme is empty if it is no URL. */
static UrlParts parse_url(const char *text) {
  UrlParts parts = {0};
  CURLU *url = curl_url();
  if (url != NULL &&
      curl_url_set(url, CURLUPART_URL, text, CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK) {
#define GET(name, field)                                                                           \
  if (curl_url_get(url, CURLUPART_##name, &part, CURLU_DEFAULT_PORT) == CURLUE_OK) {               \
    snprintf(parts.field, sizeof(parts.field), "%s", part);                                        \
    curl_free(part);                                                                               \
  }
    char *part;
    GET(SCHEME, scheme) GET(HOST, host) GET(PORT, port) GET(USER, user) GET(PASSWORD, password);
  }
  curl_url_cleanup(url);
  return parts;
}

uint64 sync_hash_host(const char *url) {
  UrlParts parts = parse_url(url);
  for (char *letter = parts.host; *letter; letter++) *letter = pg_ascii_tolower(*letter);
  return hash_bytes_extended((unsigned char *)parts.host, strlen(parts.host), atoi(parts.port));
}

static bool is_loopback(const char *host) {
  uint8 address[4];
  if (inet_pton(AF_INET, host, address) == 1) return address[0] == 127;
  return pg_strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0;
}

static const char *setting(const char *name) {
  return GetConfigOption(name, false, false);
}

/* Gives NULL, or why the URL is refused. */
static const char *check_address(const char *url, const char **proxy) {
  UrlParts parts = parse_url(url);
  if (!*parts.scheme) return "the address is not a URL";
  if (*parts.user || *parts.password) return "the URL must not hold a password";
  if (strcmp(parts.scheme, "https") == 0) return NULL;
  if (strcmp(parts.scheme, "http") != 0) return "the URL must use HTTPS";
  /*
   * Plain HTTP to loopback must not go through a proxy. For other hosts, HTTP_PROXY is read here
   * because libcurl reads only the lower-case variable.
   */
  bool is_local = is_loopback(parts.host);
  *proxy = is_local ? "" : getenv("http_proxy") ?: getenv("HTTP_PROXY");
  if (is_local || strcmp(setting(EXTENSION_NAME ".allow_http"), "on") == 0) return NULL;
  return "the URL must use HTTPS, unless it is a loopback address. On a network that you trust, "
         "set " EXTENSION_NAME ".allow_http";
}

/* By default libcurl checks certificates and names, follows no redirect and reads no .netrc. */
static bool configure(HttpRequest *request, const char *url, const char *proxy) {
#define SET(option, value) (curl_easy_setopt(request->curl, CURLOPT_##option, value) == CURLE_OK)
  const char *ca_file = setting(EXTENSION_NAME ".ca_file");
  (void)SET(ACCEPT_ENCODING, "");
  return SET(URL, url) && SET(PRIVATE, request) && SET(NOSIGNAL, 1L) &&
         SET(HTTPHEADER, request_headers) && SET(USERAGENT, EXTENSION_NAME "/" EXTENSION_VERSION) &&
         SET(SUPPRESS_CONNECT_HEADERS, 1L) && SET(HEADERFUNCTION, on_header) &&
         SET(HEADERDATA, request) && SET(WRITEFUNCTION, on_body) && SET(WRITEDATA, request) &&
         SET(FORBID_REUSE, 1L) && (proxy == NULL || SET(PROXY, proxy)) &&
         (!*ca_file || SET(CAINFO, ca_file));
}

static void end_request(HttpRequest *request, const char *failure) {
  if (!request->has_ended) snprintf(request->failure, sizeof(request->failure), "%s", failure);
  request->has_ended = true;
}

static void detach(HttpRequest *request) {
  if (request->curl == NULL) return;
  curl_multi_remove_handle(multi, request->curl);
  curl_easy_cleanup(request->curl);
  request->curl = NULL;
}

HttpRequest *sync_start_request(const char *url) {
  if (multi == NULL && curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK) {
    request_headers = curl_slist_append(NULL, "Accept: application/jwk-set+json, application/json");
    multi = curl_multi_init();
  }
  MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
  HttpRequest *request = palloc(sizeof(HttpRequest));
  memset(request, 0, offsetof(HttpRequest, headers));
  requests = lappend(requests, request);
  MemoryContextSwitchTo(caller);
  request->started_at = GetCurrentTimestamp();
  const char *proxy = NULL, *refusal = check_address(url, &proxy);
  if (refusal == NULL && multi != NULL && (request->curl = curl_easy_init()) != NULL &&
      configure(request, url, proxy) && curl_multi_add_handle(multi, request->curl) == CURLM_OK)
    return request;
  detach(request);
  end_request(request, refusal ?: "libcurl could not start the request");
  return request;
}

/*
 * To remove a request while it looks up a name, libcurl would wait for the name server, and hold up
 * all other requests. So such a request stays until the look-up is over, and the time limit is
 * ours.
 */
static void sweep(void) {
  ListCell *cell;
  foreach (cell, requests) {
    HttpRequest *request = lfirst(cell);
    curl_off_t lookup_time = 0;
    if (request->has_ended && request->curl != NULL)
      curl_easy_getinfo(request->curl, CURLINFO_NAMELOOKUP_TIME_T, &lookup_time);
    if (lookup_time > 0) detach(request);
    if (!request->is_freed || request->curl != NULL) continue;
    requests = foreach_delete_current(requests, cell);
    pfree(request);
  }
}

void sync_free_request(HttpRequest *request) {
  request->has_ended = request->is_freed = true;
  sweep();
}

int sync_count_requests(void) {
  return list_length(requests);
}

/* Uses libcurl's generic messages, since its detailed ones can quote a proxy's password. */
static void finish(HttpRequest *request, CURLcode result) {
  bool needs_ca = result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_CACERT_BADFILE;
  char failure[sizeof(request->failure)] = "";
  if (result != CURLE_OK && request->body_size < MAX_BODY_SIZE)
    snprintf(failure, sizeof(failure), "the request failed: %s%s", curl_easy_strerror(result),
             needs_ca ? ". For a private CA, set " EXTENSION_NAME
                        ".ca_file to the file of its certificate"
                      : "");
  curl_easy_getinfo(request->curl, CURLINFO_RESPONSE_CODE, &request->status);
  end_request(request, failure);
  detach(request);
}

bool sync_drive_requests(void) {
  if (requests == NIL) return false;
  curl_multi_poll(multi, NULL, 0, 10, NULL);
  /* libcurl resolves names in threads, and none of them may take one of the server's signals. */
  sigset_t all, usual;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &usual);
  int count;
  curl_multi_perform(multi, &count);
  sigprocmask(SIG_SETMASK, &usual, NULL);
  for (CURLMsg *message; (message = curl_multi_info_read(multi, &count)) != NULL;) {
    char *owner;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);
    finish((HttpRequest *)owner, message->data.result);
  }

  bool has_reply = false;
  for (int i = 0; i < list_length(requests); i++) {
    HttpRequest *request = list_nth(requests, i);
    if (!request->has_ended &&
        sync_has_passed(TIMEOUT_SECONDS * USECS_PER_SEC, request->started_at)) {
      request->has_timed_out = true;
      end_request(request, "there was no answer within " CppAsString2(TIMEOUT_SECONDS) " s");
    }
    has_reply |= request->has_ended && !request->is_freed;
  }
  sweep();
  return has_reply;
}

static void append_base64(StringInfo json, const char *name, const char *bytes, uint32 size) {
  appendStringInfo(json, ", \"%s\": \"", name);
  enlargeStringInfo(json, pg_b64_enc_len(size));
  json->len +=
      pg_b64_encode((const void *)bytes, size, json->data + json->len, pg_b64_enc_len(size));
  appendStringInfoChar(json, '"');
}

char *sync_read_reply(const HttpRequest *request, TimestampTz now, bool *has_timed_out) {
  if (!request->has_ended) return NULL;
  *has_timed_out = request->has_timed_out;
  StringInfoData json;
  initStringInfo(&json);
  appendStringInfo(&json, "{\"ended_at\": \"%s\", \"status\": %ld", timestamptz_to_str(now),
                   request->status);
  append_base64(&json, "headers", request->headers, request->headers_size);
  append_base64(&json, "body", request->body, request->body_size);
  appendStringInfoString(&json, ", \"failure\": ");
  escape_json(&json, request->failure);
  appendStringInfoChar(&json, '}');
  return json.data;
}

static char *await_reply(HttpRequest *request) {
  char *volatile reply;
  bool has_timed_out;
  PG_TRY();
  {
    do {
      sync_drive_requests();
      CHECK_FOR_INTERRUPTS();
    } while ((reply = sync_read_reply(request, 0, &has_timed_out)) == NULL);
  }
  PG_CATCH();
  {
    sync_free_request(request);
    PG_RE_THROW();
  }
  PG_END_TRY();
  sync_free_request(request);
  return reply;
}

/* For jwt_trust_provider. Copies the reply to `target`, and gives its size. */
HOST_IMPORT(uint32, download, uint32 url, uint32 url_size, uint32 target, uint32 capacity) {
  const char *reply = await_reply(sync_start_request(sync_string(url, url_size)));
  uint32 size = Min(strlen(reply), capacity);
  memcpy(host_bytes(target, size), reply, size);
  return size;
}

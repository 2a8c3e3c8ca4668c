/* HTTP requests, through libcurl. The callbacks that libcurl calls must not raise an error. */
#include "sync.h"

#include "utils/timestamp.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <signal.h>

#define TIMEOUT_SECONDS 10L

static CURLM *multi;
static struct curl_slist *request_headers;

static void end_request(HttpRequest *request, const char *failure) {
  sync_stop_request(request);
  snprintf(request->reply.failure, sizeof(request->reply.failure), "%s", failure);
  request->reply.ended_at = GetCurrentTimestamp();
}

/* libcurl gives up the transfer if it gets less than `size` back. */
static size_t append(char *buffer, uint32 *used, size_t capacity, const char *bytes, size_t size) {
  size = Min(size, capacity - *used);
  memcpy(buffer + *used, bytes, size);
  *used += size;
  return size;
}

static size_t on_header(char *bytes, size_t one, size_t size, void *argument) {
  Reply *reply = argument;
  return append(reply->headers, &reply->headers_size, MAX_HEADERS_SIZE, bytes, size);
}

static size_t on_body(char *bytes, size_t one, size_t size, void *argument) {
  Reply *reply = argument;
  return append(reply->body, &reply->body_size, MAX_BODY_SIZE, bytes, size);
}

static char *part_of(CURLU *url, CURLUPart part) {
  char *text = NULL;
  curl_url_get(url, part, &text, 0);
  char *copy = pstrdup(text != NULL ? text : "");
  curl_free(text);
  return copy;
}

static bool is_loopback(const char *host) {
  uint8 address[4];
  if (inet_pton(AF_INET, host, address) == 1) return address[0] == 127;
  return pg_strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0;
}

/*
 * Gives NULL, or why the URL is refused. It uses libcurl's parser, so as to check what is fetched.
 */
static const char *check_address(const HttpRequest *request, const char **proxy) {
  CURLU *url = curl_url();
  bool is_url = url != NULL && curl_url_set(url, CURLUPART_URL, request->url,
                                            CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK;
  const char *scheme = is_url ? part_of(url, CURLUPART_SCHEME) : "";
  bool is_local = is_url && is_loopback(part_of(url, CURLUPART_HOST));
  bool has_user = is_url && (*part_of(url, CURLUPART_USER) || *part_of(url, CURLUPART_PASSWORD));
  curl_url_cleanup(url);
  if (!is_url) return "the address is not a URL";
  if (has_user) return "the URL must not hold a password";
  if (strcmp(scheme, "https") == 0) return NULL;
  if (strcmp(scheme, "http") != 0) return "the URL must use HTTPS";
  /*
   * Plain HTTP to loopback must not go through a proxy. For other hosts, HTTP_PROXY is read here
   * because libcurl reads only the lower-case variable.
   */
  *proxy = is_local ? "" : getenv("http_proxy") ?: getenv("HTTP_PROXY");
  if (is_local || request->allows_http) return NULL;
  return "the URL must use HTTPS, unless it is a loopback address. On a network that you trust, "
         "set " EXTENSION_NAME ".allow_http";
}

/* By default libcurl checks certificates and names, follows no redirect and reads no .netrc. */
static bool configure(CURL *curl, HttpRequest *request, const char *proxy) {
#define SET(option, value) (curl_easy_setopt(curl, CURLOPT_##option, value) == CURLE_OK)
#if LIBCURL_VERSION_NUM >= 0x075700
  /* Without this, a request that timed out would still wait for a name server that hangs. */
  curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L);
#endif
  curl_easy_setopt(curl, CURLOPT_ACCEPT_ENCODING, "");
  return SET(URL, request->url) && SET(PRIVATE, request) && SET(NOSIGNAL, 1L) &&
         SET(TIMEOUT, TIMEOUT_SECONDS) && SET(HTTPHEADER, request_headers) &&
         SET(USERAGENT, EXTENSION_NAME "/" EXTENSION_VERSION) &&
         SET(SUPPRESS_CONNECT_HEADERS, 1L) && SET(HEADERFUNCTION, on_header) &&
         SET(HEADERDATA, &request->reply) && SET(WRITEFUNCTION, on_body) &&
         SET(WRITEDATA, &request->reply) && SET(FORBID_REUSE, 1L) &&
         (proxy == NULL || SET(PROXY, proxy)) &&
         (request->ca_file[0] == '\0' || SET(CAINFO, request->ca_file));
}

void sync_start_request(HttpRequest *request) {
  if (multi == NULL && curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK) {
    request_headers = curl_slist_append(NULL, "Accept: application/jwk-set+json, application/json");
    multi = curl_multi_init();
  }
  memset(&request->reply, 0, offsetof(Reply, headers));
  request->reply.started_at = GetCurrentTimestamp();
  const char *proxy = NULL;
  const char *refusal = check_address(request, &proxy);
  if (refusal != NULL) return end_request(request, refusal);
  request->curl = multi != NULL ? curl_easy_init() : NULL;
  if (request->curl == NULL || !configure(request->curl, request, proxy) ||
      curl_multi_add_handle(multi, request->curl) != CURLM_OK)
    end_request(request, "libcurl could not start the request");
}

void sync_stop_request(HttpRequest *request) {
  if (request->curl == NULL) return;
  curl_multi_remove_handle(multi, request->curl);
  curl_easy_cleanup(request->curl);
  request->curl = NULL;
}

/* Uses libcurl's generic messages, since its detailed ones can quote a proxy's password. */
static const char *explain(CURLcode result) {
  if (result == CURLE_OPERATION_TIMEDOUT)
    return psprintf("there was no answer within %ld s", TIMEOUT_SECONDS);
  bool needs_ca = result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_CACERT_BADFILE;
  return psprintf("the request failed: %s%s", curl_easy_strerror(result),
                  needs_ca ? ". For a private CA, set " EXTENSION_NAME
                             ".ca_file to the file of its certificate"
                           : "");
}

/* Says whether any request has ended. */
static bool perform(void) {
  /* libcurl resolves names in threads, and none of them may take one of the server's signals. */
  sigset_t all, usual;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &usual);
  int count;
  curl_multi_perform(multi, &count);
  sigprocmask(SIG_SETMASK, &usual, NULL);

  bool has_ended = false;
  for (CURLMsg *message; (message = curl_multi_info_read(multi, &count)) != NULL;
       has_ended = true) {
    char *owner;
    long status = 0;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);
    curl_easy_getinfo(message->easy_handle, CURLINFO_RESPONSE_CODE, &status);
    HttpRequest *request = (HttpRequest *)owner;
    request->reply.status = status;
    bool has_answer = message->data.result == CURLE_OK || request->reply.body_size == MAX_BODY_SIZE;
    end_request(request, has_answer ? "" : explain(message->data.result));
  }
  return has_ended;
}

void sync_drive_requests(int milliseconds) {
  if (multi == NULL) return pg_usleep(1000L * milliseconds);
  if (perform()) return;
  curl_multi_poll(multi, NULL, 0, milliseconds, NULL);
  perform();
}

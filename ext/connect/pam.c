/* PAM authentication: a service module that treats the password as a token. */
#include "connect.h"

#include "libpq/auth.h"
#include "libpq/libpq.h"
#include "libpq/pqformat.h"
#include "storage/ipc.h"
#include "utils/memutils.h"

#ifdef __linux__

/*
 * The little that we use of Linux-PAM's binary interface, so that the build needs no PAM headers.
 */
enum { PAM_SUCCESS = 0, PAM_AUTH_ERR = 7 };
typedef struct PamHandle PamHandle;

/* PostgreSQL's own limit since 14. It counts the message's length word and the final NUL. */
#define MAX_PASSWORD_MESSAGE_SIZE 65535

/* A weak symbol, so that a server built without GSS can still load this library. */
extern __attribute__((weak)) bool be_gssapi_get_enc(Port *port);

#define PAM_FUNCTION(name)                                                                         \
  extern PGDLLEXPORT int name(PamHandle *pam, int flags, int count, const char **options);         \
  int name(PamHandle *pam, int flags, int count, const char **options)

static bool is_admitted;
static char *subject;

#if PG_VERSION_NUM >= 160000
static ClientAuthentication_hook_type next_hook;

/* After PAM succeeds, the server puts the role's name in system_user. Use the token's subject. */
static void name_subject(Port *port, int status) {
  MyClientConnectionInfo.authn_id = subject ? MemoryContextStrdup(TopMemoryContext, subject) : NULL;
  if (next_hook != NULL) next_hook(port, status);
}
#endif

static bool is_private(Port *port) {
  return port->raddr.addr.ss_family == AF_UNIX || port->ssl_in_use ||
         (be_gssapi_get_enc != NULL && be_gssapi_get_enc(port));
}

static int refuse(const char *error, const char *detail) {
  jwt_log_connection(jwt_refusal(error, detail));
  return PAM_AUTH_ERR;
}

/* Asks the client directly: through PAM's conversation, PostgreSQL 13 takes at most 995 bytes. */
static const char *ask_for_password(void) {
  StringInfoData message;
  pq_beginmessage(&message, 'R');
  pq_sendint32(&message, AUTH_REQ_PASSWORD);
  pq_endmessage(&message);
  pq_flush();
  /* Warms the catalog caches while the client's reply is on its way. */
  jwt_prepare_role_check();
  pq_startmsgread();
  /* psql hangs up here in order to prompt for a password. Exit quietly, as the server does. */
  if (pq_getbyte() != 'p') proc_exit(0);
  initStringInfo(&message);
  return pq_getmessage(&message, MAX_PASSWORD_MESSAGE_SIZE) == 0 ? message.data : NULL;
}

PAM_FUNCTION(pam_sm_authenticate) {
  /* Without the preload, PAM would unload this library before the second check could run. */
  if (!jwt_are_settings_defined)
    return refuse("not_preloaded", "PAM needs " EXTENSION_NAME " in shared_preload_libraries.");
  if (!is_private(MyProcPort))
    return refuse("not_encrypted",
                  "The token would travel in the clear. Connect with TLS or GSS encryption.");
  if (is_admitted) return PAM_SUCCESS;
  const char *token = ask_for_password();
  if (token == NULL)
    return refuse("token_too_large",
                  "The password is larger than the limit of 65530 bytes, or was cut short.");
  is_admitted = jwt_admit(token, NULL, NULL, &subject);
  if (!is_admitted) return PAM_AUTH_ERR;
#if PG_VERSION_NUM >= 160000
  next_hook = ClientAuthentication_hook;
  ClientAuthentication_hook = name_subject;
#endif
  return PAM_SUCCESS;
}

/* Refuses a client that another `auth` line of the PAM service has let through without a token. */
PAM_FUNCTION(pam_sm_acct_mgmt) {
  return is_admitted ? PAM_SUCCESS : PAM_AUTH_ERR;
}

/* PAM requires this function of every `auth` module. */
PAM_FUNCTION(pam_sm_setcred) {
  return PAM_SUCCESS;
}

#endif

/* The door for PAM: a service module, which takes the password for a token. */
#include "admission.h"
#include "connection_log.h"
#include "session/settings.h"

#include "libpq/auth.h"
#include "utils/memutils.h"

#ifdef __linux__

/* As much of Linux-PAM's binary interface as is used, so that a build needs none of its files. */
enum { PAM_SUCCESS = 0, PAM_AUTH_ERR = 7 };
enum { PAM_PROMPT_ECHO_OFF = 1 };
enum { PAM_CONV = 5 };

typedef struct PamHandle PamHandle;

typedef struct PamPrompt {
  int style;
  const char *text;
} PamPrompt;

typedef struct PamReply {
  char *text;
  int unused;
} PamReply;

typedef struct PamConversation {
  int (*ask)(int count, const PamPrompt **prompts, PamReply **replies, void *argument);
  void *argument;
} PamConversation;

/* The server brings these. They are weak so that one without PAM or GSS can still load us. */
extern __attribute__((weak)) int pam_get_item(const PamHandle *pam, int type, const void **item);
extern __attribute__((weak)) bool be_gssapi_get_enc(Port *port);

#define PAM_FUNCTION(name)                                                                         \
  extern PGDLLEXPORT int name(PamHandle *pam, int flags, int count, const char **options);         \
  int name(PamHandle *pam, int flags, int count, const char **options)

static bool is_admitted;
static char *subject;

#if PG_VERSION_NUM >= 160000
static ClientAuthentication_hook_type next_hook;

/* Once PAM has succeeded, the server takes the role for the identity that system_user shows. */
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

/* Gives NULL if the client hangs up, as psql does before it prompts for a password. */
static char *ask_for_token(PamHandle *pam) {
  const PamConversation *conversation;
  const PamPrompt *prompt = &(PamPrompt){PAM_PROMPT_ECHO_OFF, "Token: "};
  PamReply *reply;
  if (pam_get_item(pam, PAM_CONV, (const void **)&conversation) != PAM_SUCCESS ||
      conversation->ask(1, &prompt, &reply, conversation->argument) != PAM_SUCCESS)
    return NULL;
  char *token = pstrdup(reply->text);
  free(reply->text);
  free(reply);
  return token;
}

PAM_FUNCTION(pam_sm_authenticate) {
  /* If only PAM has loaded us, it will unload us again before the second check. */
  if (!jwt_are_settings_defined)
    return refuse("not_preloaded", "PAM needs " EXTENSION_NAME " in shared_preload_libraries.");
  if (!is_private(MyProcPort))
    return refuse("not_encrypted",
                  "The token would travel in the clear. Connect with TLS or GSS encryption.");
  if (is_admitted) return PAM_SUCCESS;
  const char *token = ask_for_token(pam);
  is_admitted = token != NULL && jwt_admit(token, NULL, NULL, &subject);
  if (!is_admitted) return PAM_AUTH_ERR;
#if PG_VERSION_NUM >= 160000
  next_hook = ClientAuthentication_hook;
  ClientAuthentication_hook = name_subject;
#endif
  return PAM_SUCCESS;
}

/* This keeps the door shut if some other line of the service has let the client past `auth`. */
PAM_FUNCTION(pam_sm_acct_mgmt) {
  return is_admitted ? PAM_SUCCESS : PAM_AUTH_ERR;
}

/* PAM expects it of every module for `auth`. */
PAM_FUNCTION(pam_sm_setcred) {
  return PAM_SUCCESS;
}

#endif

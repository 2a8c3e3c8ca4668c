/* What request.c needs to find the end of a request, and to undo it. */
#ifndef JWT_REQUEST_H
#define JWT_REQUEST_H

#include "host/host.h"

#include "nodes/pg_list.h"

/* idle.c, or idle_pglite.c */
/*
 * From now on, `work` runs each time the connection goes idle outside a transaction, before the
 * client is told so. If `work` fails, the connection is closed before it reads another message.
 * Call this only once.
 */
void call_when_idle(void (*work)(void));

/* held_settings.c */
/* Call this once, before the other functions of held_settings.c. */
void jwt_watch_settings(void);
/* The role that SET ROLE has chosen, and each that a commit or a rollback could bring back. */
List *jwt_list_set_roles(void);
/* From this call on, every change to a setting is held, for jwt_restore_settings to undo. */
void jwt_hold_settings(void);
/* SET ROLE with no test of membership, which no rollback undoes. Call jwt_hold_settings first. */
void jwt_take_role(const char *name);
/* Call these two only when no transaction is open. */
void jwt_give_up_role(void);
void jwt_restore_settings(void);

/* leftovers.c */
/* Call this when a request starts. `schema` is the extension's. */
void jwt_note_locks(Oid schema);
/* Call this before each utility statement. */
void jwt_note_objects(const Node *statement);
/* Removes what was left since jwt_note_locks. Call this only when no transaction is open. */
void jwt_remove_leftovers(void);

#endif

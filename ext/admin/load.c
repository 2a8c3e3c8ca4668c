/* What runs when the server loads the library. */
#include "request/request.h"
#include "session/session.h"

#include "miscadmin.h"

extern PGDLLEXPORT void _PG_init(void);

void _PG_init(void) {
  jwt_define_settings();
  jwt_watch_store();
  jwt_watch_transactions();
  jwt_watch_statements();
  if (!process_shared_preload_libraries_in_progress) return;
  jwt_reserve_counters();
  /* Every connection then inherits the instance, and need not start its own. */
  host_prepare_instance();
}

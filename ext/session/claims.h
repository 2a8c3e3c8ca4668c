/* Questions about verified claims. A path is a text[], as #> takes it. Any argument may be NULL. */
#ifndef JWT_CLAIMS_H
#define JWT_CLAIMS_H

#include "host/host.h"

NullableDatum jwt_claim_as_text(Datum claims, NullableDatum path);
bool jwt_claim_holds(Datum claims, NullableDatum path, NullableDatum value);
bool jwt_scopes_hold(Datum scopes, NullableDatum scope);
/* Takes what ::uuid does, and gives NULL where that raises an error. */
NullableDatum jwt_text_as_uuid(NullableDatum value);

#endif

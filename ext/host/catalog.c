/* Finds the extension's schema, for code that has no SQL function of ours to get it from. */
#include "host.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_extension.h"

Oid host_extension_schema(void) {
  Relation extensions = table_open(ExtensionRelationId, AccessShareLock);
  SysScanDesc scan = systable_beginscan(extensions, InvalidOid, false, NULL, 0, NULL);
  Oid schema = InvalidOid;
  for (HeapTuple row; (row = systable_getnext(scan)) != NULL;) {
    Form_pg_extension extension = (Form_pg_extension)GETSTRUCT(row);
    if (strcmp(NameStr(extension->extname), EXTENSION_NAME) == 0) schema = extension->extnamespace;
  }
  systable_endscan(scan);
  table_close(extensions, AccessShareLock);
  return schema;
}

/* The running call's state, which every other file may use. */
#include "host.h"

WasmCall host_current;

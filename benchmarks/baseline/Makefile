MODULE_big = native_baseline
OBJS = baseline.o signatures.o signing.o
PG_CFLAGS = -Wno-declaration-after-statement $(EXTRA_CFLAGS)
PG_CPPFLAGS = $(CRYPTO_CPPFLAGS)
SHLIB_LINK = $(CRYPTO_LIBS)
override with_llvm = no

PGXS := $(shell "$(PG_CONFIG)" --pgxs)
include $(PGXS)

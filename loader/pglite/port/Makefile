# Builds the same source tree as ext/Makefile, into an Emscripten side module for each of MAJORS.
# It needs links to their server headers (headers-N) and to Emscripten's `system` folder.

include extension.mk

CLANG = clang
WASM_LD = wasm-ld
MUSL = emscripten/lib/libc/musl
CFLAGS = --target=wasm32-unknown-emscripten -O2 -fPIC -fvisibility=hidden -fno-strict-aliasing \
	-mbulk-memory -mmutable-globals -msign-ext -mnontrapping-fptoint -nostdlibinc \
	-isystem emscripten/include -isystem $(MUSL)/include -isystem $(MUSL)/arch/emscripten \
	-isystem $(MUSL)/arch/generic -D_GNU_SOURCE -I. -Ihost -Ipglite
SHIM_CFLAGS = $(CFLAGS) -Wall -Werror=implicit-function-declaration -fwrapv \
	'-DPGDLLEXPORT=__attribute__((visibility("default")))' $(EXTRA_CFLAGS)
SHIM_OBJS = $(patsubst %.c,%.o,$(filter-out host/guest.c,$(wildcard host/*.c pglite/*.c))) \
	$(patsubst %.c,%.o,$(wildcard capabilities/*.c)) functions.o $(EXTRA_OBJS)
HEADERS = $(wildcard *.h */*.h)

all: $(foreach major,$(MAJORS),$(major)/$(LIBRARY).so)

guest.o: host/guest.c guest.inc extension.h $(wildcard host/*.h)
	$(CLANG) $(CFLAGS) -w -fno-optimize-sibling-calls -c -o $@ $<

constants.o: constants.c
	$(CLANG) $(CFLAGS) -c -o $@ $<

define library
$(1)/%.o: %.c $$(HEADERS)
	mkdir -p $$(@D)
	$$(CLANG) $$(SHIM_CFLAGS) -isystem headers-$(1) -c -o $$@ $$<

$(1)/$$(LIBRARY).so: guest.o constants.o $$(addprefix $(1)/,$$(SHIM_OBJS))
	$$(WASM_LD) -shared --experimental-pic -Bsymbolic --gc-sections --strip-all -o $$@ $$^
endef
$(foreach major,$(MAJORS),$(eval $(call library,$(major))))

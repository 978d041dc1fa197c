PREFIX ?= /usr/local
BUILD ?= build
GO ?= go
CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror

VERSION := $(shell sed -n 's/^.define GCD_VERSION "\(.*\)"/\1/p' native/gcd.h)
SONAME := libgcd.so.0
GO_BUILD := CGO_ENABLED=1 $(GO) build -trimpath -buildvcs=false
SOURCES := go.mod $(filter-out %_test.go,$(wildcard *.go)) $(shell find alloc bench cmd internal lvb mmu native phases refine \
	-type f \( -name '*.go' -o -name '*.[chsS]' \) -not -name '*_test.go' -not -path '*/testdata/*')
HEADERS := native/gcd.h native/gcd_inline.h
LIBRARIES := $(BUILD)/lib/$(SONAME) $(BUILD)/lib/libgcd.a
LOCALISE := objcopy --wildcard --keep-global-symbol='!gcd_embedded_*' --keep-global-symbol='gcd_*' --localize-hidden
LINK_STATIC := -Inative $(BUILD)/lib/libgcd.a -pthread
# The loader finds a library outside its own folders only if the program says where it is.
RPATH := $(if $(filter /usr,$(PREFIX)),,-Wl,-rpath,$${libdir})

.PHONY: all examples install test models lint format generate soak peers bench clean

all: $(BUILD)/gcd $(LIBRARIES)

$(BUILD)/gcd: $(SOURCES)
	$(GO_BUILD) -o $@ ./cmd/gcd
	@touch $@

# One object holds the library. Only gcd_ names stay global, and the Go runtime loses its constructor,
# which gcd_open calls instead (see internal/embedded/open.c).
$(BUILD)/gcd.o: $(SOURCES)
	$(GO_BUILD) -buildmode=c-archive -o $(BUILD)/go/gcd.a ./cmd/libgcd
	objcopy --remove-section=.init_array --remove-section=.rela.init_array \
		--globalize-symbol=_rt0_amd64_linux_lib $(BUILD)/go/gcd.a $(BUILD)/go/lazy.a
	$(LD) -r -o $(BUILD)/go/all.o --whole-archive $(BUILD)/go/lazy.a
	$(LOCALISE) $(BUILD)/go/all.o $@

$(BUILD)/lib/lib%.a: $(BUILD)/%.o
	@mkdir -p $(@D)
	rm -f $@ && $(AR) rcs $@ $<

$(BUILD)/lib/$(SONAME): $(BUILD)/gcd.o
	@mkdir -p $(@D)
	$(CC) -shared -o $@ $< -Wl,-soname,$(@F),-z,nodelete,-z,now,-Bsymbolic-functions -pthread $(LDFLAGS)

examples: $(BUILD)/examples/wordfreq $(BUILD)/examples/scheme

$(BUILD)/examples/scheme: $(wildcard examples/scheme/*.*) $(BUILD)/lib/libgcd.a
	@mkdir -p $(@D)
	$(CC) -std=c11 $(CFLAGS) $(WARNINGS) -o $@ $(filter %.c,$^) $(LINK_STATIC) -lm

$(BUILD)/examples/%: examples/%.c $(BUILD)/lib/libgcd.a
	@mkdir -p $(@D)
	$(CC) -std=c11 $(CFLAGS) $(WARNINGS) -o $@ $< $(LINK_STATIC)

ROOT = $(DESTDIR)$(PREFIX)
install: all
	install -d "$(ROOT)/bin" "$(ROOT)/include" "$(ROOT)/lib/pkgconfig"
	install -m 755 $(BUILD)/gcd "$(ROOT)/bin"
	install -m 644 $(HEADERS) "$(ROOT)/include"
	install -m 644 $(LIBRARIES) "$(ROOT)/lib"
	ln -sf $(SONAME) "$(ROOT)/lib/libgcd.so"
	sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@VERSION@|$(VERSION)|' -e 's|@RPATH@|$(RPATH)|' \
		packaging/gcd.pc.in >"$(ROOT)/lib/pkgconfig/gcd.pc"

test: models
	$(GO) test -count=1 -p 1 -timeout 14m -v ./...

models:
	@scripts/models.sh

lint:
	scripts/lint.sh

format:
	scripts/lint.sh --fix

generate:
	scripts/generate.sh >native/shared_gen.go.new
	mv native/shared_gen.go.new native/shared_gen.go

SOAK_SECONDS ?= 600
soak:
	GCD_TEST_SECONDS=$(SOAK_SECONDS) $(GO) test -count=1 -timeout 0 -v -run 'TestShadowModel/dual$$' ./internal/apitest

include bench/peers/peers.mk

clean:
	rm -rf $(BUILD)

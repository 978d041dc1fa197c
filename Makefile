PREFIX ?= /usr/local
BUILD ?= build
GO ?= go
CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror

VERSION := $(shell sed -n 's/^.define GCD_VERSION "\(.*\)"/\1/p' native/gcd.h)
GO_BUILD := CGO_ENABLED=1 $(GO) build -trimpath -buildvcs=false $(GO_FLAGS)
SOURCES := go.mod $(filter-out %_test.go,$(wildcard *.go)) $(shell find alloc bench cmd ebpf internal lvb mmu native phases policy refine wasm \
	-type f \( -name '*.go' -o -name '*.[chsSo]' -o -name '*.html' \) -not -name '*_test.go' -not -path '*/testdata/*')
HEADERS := native/gcd.h native/gcd_inline.h hosts/cpp/gcd.hpp
LIBRARIES := $(foreach name,gcd gcd-client,$(BUILD)/lib/lib$(name).so.0 $(BUILD)/lib/lib$(name).a)
CLIENT_SOURCES := $(wildcard native/*.c) lvb/barrier.S internal/placement/client/client.c
# Only gcd_ names stay global, and the base of the USDT probes, which a host's own probes share (see native/usdt.h).
LOCALISE = objcopy --wildcard --keep-global-symbol='!gcd_embedded_*' --keep-global-symbol='gcd_*' --localize-hidden $(1) $@ && \
	objcopy --globalize-symbol=_.stapsdt.base $@ && objcopy --weaken-symbol=_.stapsdt.base $@
LINK_STATIC := -Inative $(BUILD)/lib/libgcd.a -pthread
# The loader finds a library outside its own folders only if the program says where it is.
RPATH := $(if $(filter /usr,$(PREFIX)),,-Wl,-rpath,$${libdir})

.SECONDARY:
.DELETE_ON_ERROR:
.PHONY: all client examples install install-files deb tarball test thorough models deep-models schedules lint format generate sanitize soak random released limits mutants scale fuzz peers bench clean FORCE

all: $(BUILD)/gcd $(LIBRARIES) $(BUILD)/licenses

$(BUILD)/licenses: $(BUILD)/gcd packaging/licenses.sh
	GO=$(GO) packaging/licenses.sh $@.new && rm -rf $@ && mv $@.new $@

$(BUILD)/gcd: $(SOURCES)
	$(GO_BUILD) -o $@ ./cmd/gcd
	@touch $@

# One object holds the library. The Go runtime loses its constructor, which gcd_open calls instead
# (see internal/placement/embedded/open.c).
$(BUILD)/gcd.o: $(SOURCES)
	$(GO_BUILD) -buildmode=c-archive -o $(BUILD)/go/gcd.a ./cmd/libgcd
	objcopy --remove-section=.init_array --remove-section=.rela.init_array \
		--globalize-symbol=_rt0_amd64_linux_lib $(BUILD)/go/gcd.a $(BUILD)/go/lazy.a
	$(LD) -r -d -o $(BUILD)/go/all.o --whole-archive $(BUILD)/go/lazy.a
	$(call LOCALISE,$(BUILD)/go/all.o)

$(BUILD)/lib/lib%.a: $(BUILD)/%.o
	@mkdir -p $(@D)
	rm -f $@ && $(AR) rcs $@ $<

# The client library is C alone: `make client CC=musl-gcc` builds it for musl.
client: $(BUILD)/lib/libgcd-client.so.0 $(BUILD)/lib/libgcd-client.a

$(BUILD)/gcd-client.o: $(CLIENT_SOURCES) $(wildcard native/*.h)
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -D_GNU_SOURCE -DGCD_STORE_BARRIER=GCD_STORE_ANY -march=x86-64-v2 -fPIC -fno-semantic-interposition \
		$(CFLAGS) -Wall -Wextra -Inative -r -nostdlib -o $@.all $(CLIENT_SOURCES)
	$(call LOCALISE,$@.all)

# The Go runtime cannot be unloaded.
$(BUILD)/lib/libgcd.so.0: LDFLAGS += -Wl,-z,nodelete
$(BUILD)/lib/lib%.so.0: $(BUILD)/%.o
	@mkdir -p $(@D)
	$(CC) -shared -o $@ $< -Wl,-soname,$(@F),-z,now,-Bsymbolic-functions -pthread $(LDFLAGS)

examples: $(BUILD)/examples/wordfreq $(BUILD)/examples/scheme

$(BUILD)/examples/scheme: $(wildcard examples/scheme/*.*) $(BUILD)/lib/libgcd.a
	@mkdir -p $(@D)
	$(CC) -std=c11 $(CFLAGS) $(WARNINGS) -o $@ $(filter %.c,$^) $(LINK_STATIC) -lm

$(BUILD)/examples/%: examples/%.c $(BUILD)/lib/libgcd.a
	@mkdir -p $(@D)
	$(CC) -std=c11 $(CFLAGS) $(WARNINGS) -o $@ $< $(LINK_STATIC)

$(BUILD)/kotlin/examples.%: $(wildcard examples/kotlin/*.kt)
	@mkdir -p $(@D)
	scripts/kotlin.sh $@ $^

ROOT = $(DESTDIR)$(PREFIX)
FILL = sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@VERSION@|$(VERSION)|' -e 's|@RPATH@|$(RPATH)|'
# Everybody may read what is installed, whatever the caller's umask.
install: all
	umask 022 && $(MAKE) --no-print-directory install-files

install-files:
	install -d $(foreach folder,bin include lib/pkgconfig lib/cmake/gcd lib/systemd/system share/man/man1 share/doc/gcd \
		share/bash-completion/completions share/zsh/vendor-completions share/fish/vendor_completions.d,"$(ROOT)/$(folder)")
	install -m 755 $(BUILD)/gcd "$(ROOT)/bin"
	install -m 644 $(HEADERS) "$(ROOT)/include"
	install -D -m 644 -t "$(ROOT)/share/gcd/rust" hosts/rust/Cargo.toml hosts/rust/build.rs
	install -D -m 644 -t "$(ROOT)/share/gcd/rust/src" hosts/rust/src/*.rs
	install -m 644 $(LIBRARIES) "$(ROOT)/lib"
	for name in gcd gcd-client; do \
		ln -sf lib$$name.so.0 "$(ROOT)/lib/lib$$name.so" && \
		$(FILL) -e "s|@NAME@|$$name|" packaging/gcd.pc.in >"$(ROOT)/lib/pkgconfig/$$name.pc" || exit; \
	done
	install -m 644 packaging/gcd-config.cmake "$(ROOT)/lib/cmake/gcd"
	$(FILL) packaging/gcd-config-version.cmake.in >"$(ROOT)/lib/cmake/gcd/gcd-config-version.cmake"
	$(FILL) packaging/gcd.service.in >"$(ROOT)/lib/systemd/system/gcd.service"
	install -m 644 packaging/gcd.socket "$(ROOT)/lib/systemd/system"
	install -m 644 packaging/gcd.1 "$(ROOT)/share/man/man1"
	packaging/install-docs.sh "$(ROOT)/share/doc/gcd"
	cp -R --no-preserve=mode $(BUILD)/licenses "$(ROOT)/share/doc/gcd"
	$(BUILD)/gcd completion bash >"$(ROOT)/share/bash-completion/completions/gcd"
	$(BUILD)/gcd completion zsh >"$(ROOT)/share/zsh/vendor-completions/_gcd"
	$(BUILD)/gcd completion fish >"$(ROOT)/share/fish/vendor_completions.d/gcd.fish"

STAGE := $(abspath $(BUILD))/stage
deb: all
	rm -rf $(STAGE)/deb && umask 022 && $(MAKE) install PREFIX=/usr DESTDIR=$(STAGE)/deb
	packaging/deb.sh $(STAGE)/deb $(VERSION) $(BUILD)/gcd_$(VERSION)_amd64.deb

# It works wherever it is unpacked.
tarball: all
	rm -rf $(STAGE)/gcd-$(VERSION) && umask 022 && $(MAKE) install PREFIX=/usr/local ROOT=$(STAGE)/gcd-$(VERSION)
	sed -i 's|^prefix=.*|prefix=$${pcfiledir}/../..|' $(STAGE)/gcd-$(VERSION)/lib/pkgconfig/*.pc
	tar -C $(STAGE) --owner=0 --group=0 -czf $(BUILD)/gcd-$(VERSION)-linux-amd64.tar.gz gcd-$(VERSION)

test: all
	GO=$(GO) scripts/suites.sh

# `make test` leaves out some runs of these.
thorough:
	$(GO) test -count=1 -timeout 1h -v -run 'TestServedSuite|TestSchemeHost' ./test -thorough

models:
	@scripts/models.sh

deep-models:
	@scripts/models.sh --deep

SCHEDULES ?= 20
schedules:
	GCD_TEST_SCHEDULES=$(SCHEDULES) $(GO) test -count=1 -timeout 0 -v -run TestSeededSchedules ./test

lint:
	scripts/lint.sh

format:
	scripts/lint.sh --fix

generate:
	scripts/generate.sh >native/shared_gen.go.new
	mv native/shared_gen.go.new native/shared_gen.go
	$(GO) generate ./ebpf

# Anything in $(BUILD) can be built in $(BUILD)/sanitized, with all its C under AddressSanitizer and
# UndefinedBehaviorSanitizer, and in $(BUILD)/race, with its Go under the race detector. That needs a standard
# library of its own, which builds sooner unoptimised.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZED_CFLAGS := -O1 -g -fno-omit-frame-pointer $(SANITIZERS)
RACE_FLAGS := -race -gcflags='all=-N -l -dwarf=false'
$(BUILD)/sanitized/%: FORCE
	CGO_CFLAGS='$(SANITIZED_CFLAGS)' CGO_LDFLAGS='$(SANITIZERS)' $(MAKE) BUILD=$(BUILD)/sanitized CFLAGS='$(SANITIZED_CFLAGS)' $@

$(BUILD)/race/%: FORCE
	$(MAKE) BUILD=$(BUILD)/race GO_FLAGS="$(RACE_FLAGS)" $@

# `make test` runs a part of these two tests.
sanitize:
	$(GO) test -count=1 -p 1 -trimpath $(RACE_FLAGS) $(filter-out %/test,$(shell $(GO) list ./...))
	$(GO) test -count=1 -timeout 1h -v -run 'TestSanitizers|TestRaceDetector' ./test -thorough

# Each of four combinations runs for a quarter of SOAK_SECONDS, SOAK_PARALLEL of them at once.
SOAK_SECONDS ?= 3600
SOAK_PARALLEL ?= 1
soak:
	GCD_TEST_SECONDS=$(SOAK_SECONDS) $(GO) test -count=1 -timeout 0 -v -tags soak -parallel $(SOAK_PARALLEL) -run TestSoak ./test

# Random programs, on both libraries and both load barriers.
RANDOM_SECONDS ?= 1800
random:
	$(GO) test -count=1 -timeout 0 -v -run TestRandomPrograms ./test -random-seconds $(RANDOM_SECONDS)

# The released commit's suites and examples, also under stress, served and in trap mode. `make test` runs a part.
released:
	$(GO) test -count=1 -timeout 1h -v -run TestReleased ./test -thorough

# It needs 2 GiB of free memory.
limits:
	GCD_TEST_SECONDS=600 $(GO) test -count=1 -timeout 0 -v -run TestLimits ./test -roomy

mutants:
	scripts/mutants.sh

# It needs 16 GiB of free memory.
scale: $(BUILD)/lib/libgcd.a
	$(CC) -std=gnu11 -D_GNU_SOURCE $(CFLAGS) -o $(BUILD)/suite test/testdata/*.c $(LINK_STATIC)
	$(BUILD)/suite scale

FUZZ_TIME ?= 1m
fuzz:
	$(GO) test -run '^$$' -fuzz . -fuzztime $(FUZZ_TIME) ./internal/service/wire
	$(GO) test -run '^$$' -fuzz . -fuzztime $(FUZZ_TIME) ./internal/base/options
	$(GO) test -run '^$$' -fuzz . -fuzztime $(FUZZ_TIME) ./test/layouts
	$(GO) test -run '^$$' -fuzz . -fuzztime $(FUZZ_TIME) ./wasm/wast

.PHONY: bench-hosts
bench-hosts: all
	$(MAKE) -s install PREFIX=$(STAGE)/hosts DESTDIR=
	hosts/bench/compare.sh $(STAGE)/hosts

include bench/peers/peers.mk

clean:
	rm -rf $(BUILD)

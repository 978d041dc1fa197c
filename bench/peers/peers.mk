# The workloads on every collector, for scripts/compare.sh. gcd-N is built for GCD_STORE_BARRIER=N.
# `rivals` leaves out what only the comparisons of gcd's own modes need.
PEERS := $(BUILD)/peers
WORKLOADS := $(wildcard bench/*.c) bench/peers/main.c
PEER_CC = $(CC) -std=gnu11 -D_GNU_SOURCE $(CFLAGS) $(WARNINGS)

.PHONY: rivals
rivals: $(addprefix $(PEERS)/,gcd-0 boehm malloc go Peer.class costs sizes compare)

peers: rivals $(BUILD)/gcd $(addprefix $(PEERS)/,gcd-1 gcd-2 gcd-3 gcd-4 gcd-5 gcd-trap gcd-client walk shootdown)

$(PEERS)/gcd-%: $(WORKLOADS) $(BUILD)/lib/libgcd.a | $(PEERS)
	$(PEER_CC) -DGCD_STORE_BARRIER=$* -o $@ $(WORKLOADS) $(LINK_STATIC)

$(PEERS)/gcd-trap: $(WORKLOADS) $(BUILD)/lib/libgcd.a | $(PEERS)
	$(PEER_CC) -DGCD_TRAP_BARRIER -o $@ $(WORKLOADS) $(LINK_STATIC)

$(PEERS)/gcd-client: $(WORKLOADS) $(BUILD)/lib/libgcd-client.a | $(PEERS)
	$(PEER_CC) -Inative -o $@ $^ -pthread

$(PEERS)/walk $(PEERS)/shootdown $(PEERS)/costs $(PEERS)/sizes: $(PEERS)/%: bench/peers/%.c $(BUILD)/lib/libgcd.a | $(PEERS)
	$(PEER_CC) -o $@ $< $(LINK_STATIC)

$(PEERS)/malloc: bench/peers/control.c
$(PEERS)/boehm $(PEERS)/malloc: $(PEERS)/%: $(WORKLOADS) $(wildcard bench/*.h bench/peers/*.h) bench/peers/%/gcd.h | $(PEERS)
	$(PEER_CC) -Wno-unused-variable -Ibench/peers/$* -o $@ $(filter %.c,$^) $(if $(filter boehm,$*),-lgc) -pthread

$(PEERS)/go: $(SOURCES)
	$(GO_BUILD) -o $@ ./bench/peers/go

$(PEERS)/Peer.class: $(wildcard bench/peers/java/*.java) | $(PEERS)
	javac -Xlint:all -Werror -d $(PEERS) $^

$(PEERS)/compare: $(SOURCES)
	$(GO_BUILD) -o $@ ./bench/compare

$(PEERS):
	mkdir -p $@

# The costs come first, as the kernel is busy for a while after a heap of gigabytes has gone.
bench:
	scripts/compare.sh costs sizes peers

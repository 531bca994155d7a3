LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)
FUZZTIME ?= 20s
SEED ?= 1
SEEDS ?= 20000
# Each commit's is higher than the last, so that a package upgrades an earlier one.
VERSION ?= 1.0.$(shell git rev-list --count HEAD 2>/dev/null || echo 0)

.PHONY: build test simulate lint generate tools deb bench bench-capacity bench-abuse soak bench-links bench-failover fuzz

# The daemon, as one static binary, and the codec worker, which needs glibc.
build:
	CGO_ENABLED=0 go build -trimpath -o bin/ ./cmd/...

deb:
	sh scripts/build-deb.sh $(VERSION) dist amd64 arm64

# Everything that CI runs. No test may skip for want of a tool.
test: lint
	TRUNKGATE_REQUIRE_TOOLS=1 go test -race -count=1 -timeout 14m ./...
	sh scripts/simulate.sh 1 300

# The gateway in a rough world: SEEDS seeds from SEED on. The default takes about ten minutes on two cores.
simulate:
	sh scripts/simulate.sh $(SEED) $(SEEDS)

# With -race the checks share the tests' compiled packages, which saves minutes on an empty cache.
lint: tools $(LINT)
	go vet -race ./...
	node_modules/.bin/tsc -p internal/console
	CGO_ENABLED=0 GOOS=linux GOARCH=arm64 go build -trimpath ./...
	GOFLAGS="$$GOFLAGS -race" $(LINT) run ./...

# The files that are made from the code. Tests fail while they are stale.
generate:
	go run ./cmd/trunkgate mib print --config /dev/null > mib/TRUNKGATE-MIB.txt
	go test ./internal/admin -update

tools:
	sh scripts/install-tools.sh

$(LINT):
	GOBIN=$(CURDIR)/bin go install -gcflags=all=-dwarf=false -ldflags=-s github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# About ten minutes, on loopback. It needs two idle processors.
bench: build
	sh scripts/install-tools.sh peers
	go build -o bin/tools/ ./internal/bench
	PATH="$$PATH:/usr/sbin" taskset -c 1 bin/tools/bench -plot bin/ratios.svg

# About six minutes, three and thirty-two, each in a network namespace of its own.
bench-capacity: tools
	go test -run '^$$' -bench Capacity -benchtime 1x -timeout 30m ./internal/e2e

bench-abuse: tools
	go test -run '^$$' -bench Abuse -benchtime 1x ./internal/e2e

soak: tools
	go test -run '^$$' -bench Soak -benchtime 1x -timeout 0 ./internal/e2e

# About a minute, in network namespaces of its own.
bench-links: tools
	go test -run '^$$' -bench CommandLinks -benchtime 1x ./internal/e2e

# About sixteen minutes, in network namespaces of its own.
bench-failover: tools
	go test -run '^$$' -bench 'Failover|NoFalseTakeover' -benchtime 1x -timeout 40m ./internal/e2e

# Each fuzz target in turn, for FUZZTIME.
fuzz:
	@set -e; grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=: read -r file name; do \
		go test -run '^$$' -fuzz "^$${name#func }$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")"; \
	done

# `make help` lists the targets; mk/ holds those of each area.
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LDFLAGS := -s -w -X main.version=$(VERSION)
# nomsgpack leaves out a codec of gin's that is never used, and 3 MB with it.
BUILD = CGO_ENABLED=0 go build -tags nomsgpack -ldflags '$(LDFLAGS)'

.PHONY: build demo test test-race test-platform lint help
build: ## Build bin/tilecast
	$(BUILD) -o bin/tilecast ./cmd/tilecast

demo: build ## Run an edge with simulated traffic; ARGS='--for 10s' ends it
	bin/tilecast demo $(ARGS)

test: ## Run the tests; those that lack an outside program skip, and are listed
	go run ./test/summary $(or $(ARGS),./...)

test-race: ## Run the services' tests under the race detector
	go test -race $$(go list ./services/... | grep -v /simulation) ./test/system

test-platform: ## Run the slow tests on real platforms: radio, images, Kubernetes, faults
	go test -tags platform -count=1 -p 1 -timeout 30m ./test/platform/... ./services/stack/internal/interchange/platform

lint: ## Run golangci-lint on all Go code
	$$(.ci/tool golangci-lint) run

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed 's/:.*## /\t/' | sort | expand -t 18

include $(wildcard mk/*.mk)

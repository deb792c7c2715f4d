.PHONY: bench bench-edge bench-geoservice
bench: ## Measure every figure of docs/performance.md, one after another
	$(MAKE) -j1 bench-edge bench-geoservice bench-codec

bench-edge: build ## Time the edge beside other brokers; ARGS='spread --json' picks rows and flags
	bin/tilecast bench $(or $(ARGS),--plot bin/bench.png)

bench-geoservice: ## Time covers against orb, and the geoservice against an empty gin handler
	go test -p 1 -run '^$$' -bench 'Cover10km|OverHTTP' ./pkg/quadkey ./services/geoservice

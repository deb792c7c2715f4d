.PHONY: faults soak growth
faults: ## Run the faults at full size: a hundred kills, 10,000 vehicles (needs root)
	go test -tags platform -count=1 -v -parallel 1 -timeout 30m ./test/platform/faults -kills 100 -vehicles 10000

soak: ## Run the services under load for 20 minutes, and check that nothing grows
	go test -tags platform -count=1 -v -timeout 30m ./test/platform/faults -run Soak -soak 20m

growth: ## Measure CPU and memory at the usual size of a job and at ten times that
	go test -tags platform -timeout 30m ./test/platform/faults -run '^$$' -bench Growth -benchtime 1x

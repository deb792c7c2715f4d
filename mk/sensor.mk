.PHONY: sensor-figures sensor-sample
sensor-figures: ## Measure every figure of docs/sensor.md; ARGS='-hours 1 -seed 2' changes SUMO's runs
	go test -tags platform -count=1 -timeout 60m -v -run 'Recordings|Motorway|Crossing' ./test/platform/sensor $(or $(ARGS),-hours 10)
	go test -run '^$$' -bench . ./internal/source/sensor/detect ./internal/source/sensor/frame

sensor-sample: ## Write examples/sensor again
	go run ./examples/sensor/generate

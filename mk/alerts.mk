.PHONY: score-alerts

score-alerts: ## Measure which drivers are alerted on real maps, with SUMO and ../shared
	go test -tags platform -run '^$$' -bench . -benchtime 1x -timeout 30m -v ./test/platform/alerts

.PHONY: bench-roads

# Each map has a process of its own, since its peak memory is measured.
bench-roads: ## Time the loading of maps, approach queries, and a report with roads against one without
	for map in Andorra NodesTown NodesMesh; do go test -run '^$$' -bench $$map -benchtime 1x ./internal/roads || exit; done
	go test -run '^$$' -bench ReportWithRoads -benchtime 500x ./test/system

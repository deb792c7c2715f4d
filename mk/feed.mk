.PHONY: bench-feed
bench-feed: ## Measure the time and memory of reading feeds, up to 100 MB
	go test -run '^$$' -bench 'Tokens|Spain' ./internal/source/feed -skip DryRun
	go test -run '^$$' -bench DryRun -benchtime 1x ./internal/source/feed

.PHONY: check-promises test-docs
check-promises: ## Fail if the Go API, a flag or a stored format of the release is broken
	.ci/promises

test-docs: ## Check the manual's links, and run its commands and the examples
	go test -tags platform -count=1 ./test/docs ./test/platform/docs

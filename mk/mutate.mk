PACKAGE ?= ./services/broker/internal/geocast

.PHONY: mutate
mutate: ## Take each guard out of PACKAGE in turn, and list those that no test misses
	go run ./internal/lab/mutate $(ARGS) $(PACKAGE)

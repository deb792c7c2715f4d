.PHONY: simulate simulate-faults bench-history
simulate: ## Check the guarantees in 10,000 simulated histories; ARGS='-seed N -histories 1' tells one
	go test -count=1 -v ./services/stack/internal/simulation -run ThePromisesHold -histories 10000 $(ARGS)

simulate-faults: ## Take out each fault's fix in turn, and show that the simulation finds it
	go test -count=1 -v -timeout 30m ./services/stack/internal/simulation -run WithoutItsFix -remove-fixes

bench-history: ## Time queries among a million entries of history, in a file and in JetStream
	go test -run '^$$' -bench History ./services/stack/internal/store

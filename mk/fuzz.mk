.PHONY: fuzz

FUZZTIME ?= 20s

fuzz: ## Fuzz each parser in turn, for FUZZTIME
	git grep -o '^func Fuzz\w*' -- '*_test.go' | while IFS=': ' read -r file _ name; do \
		go test -tags nomsgpack -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x "./$$(dirname $$file)" || exit; \
	done

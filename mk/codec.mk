ASN1 ?= ../shared/asn1

.PHONY: generate check-generated bench-codec
generate: ## Generate the message codecs from the ASN.1 modules in ASN1=DIR
	go run ./internal/asn1/generate -asn1 '$(ASN1)'

check-generated: ## Fail if the codecs are not what the modules in ASN1=DIR give
	go run ./internal/asn1/generate -asn1 '$(ASN1)' -check

bench-codec: ## Time the codec against asn1c's C, and signing against bare ECDSA
	go test -tags platform -p 1 -run '^$$' -bench . ./test/platform/codec ./internal/station/security

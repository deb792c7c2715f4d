ASN1 ?= ../shared/asn1

.PHONY: generate check-generated bench-codec
generate: ## Generate the message codecs from the ASN.1 modules in ASN1=DIR
	go run ./internal/asn1/generate -asn1 '$(ASN1)'

check-generated: ## Fail if the codecs are not what the modules in ASN1=DIR give
	go run ./internal/asn1/generate -asn1 '$(ASN1)' -check

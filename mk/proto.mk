.PHONY: proto check-proto
proto: ## Generate the Go code of proto/
	PATH="$$(dirname "$$(.ci/tool protoc-gen-go)"):$$PATH" $$(.ci/tool buf) generate

check-proto: proto ## Fail if that code is out of date
	git diff --exit-code -- 'proto/*.pb.go'

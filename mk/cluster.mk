NODES ?= 2

.PHONY: test-cluster
test-cluster: ## Run the chart on Kubernetes nodes under QEMU; NODES=1 leaves out the replicated edge
	go test -tags platform -count=1 -timeout 90m -v -run TestCluster ./test/platform/kube -nodes $(NODES)

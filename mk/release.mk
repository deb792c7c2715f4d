# The chart asks for its appVersion, so that is the images' tag.
REGISTRY ?= ghcr.io/tilecast
TAG ?= $(shell sed -n 's/^appVersion: "\(.*\)"/\1/p' charts/tilecast/Chart.yaml)
ARCHES ?= amd64 arm64
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
ENGINE ?= $(if $(shell command -v buildah),buildah,docker)
DIST ?= dist

.PHONY: images dist
images: page ## Build the four images for amd64 and arm64; REGISTRY and TAG name them
	set -e; for arch in $(ARCHES); do \
		GOOS=linux GOARCH=$$arch $(BUILD) -o $(DIST)/build/linux-$$arch/tilecast ./cmd/tilecast; \
		go run ./docker/rootfs $(DIST)/build/linux-$$arch/tilecast $(DIST)/images/$$arch; \
	done
	docker/build $(ENGINE) $(DIST)/images $(REGISTRY) $(TAG) $(ARCHES)

dist: page ## Build release archives and their checksums in dist/; PLATFORMS lists OS/ARCH
	rm -rf $(DIST)/tilecast-* $(DIST)/SHA256SUMS
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; \
		name=tilecast-$(or $(VERSION),$(TAG))-$$os-$$arch program=tilecast$$(GOOS=$$os go env GOEXE); \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o $(DIST)/build/$$os-$$arch/$$program ./cmd/tilecast; \
		mkdir $(DIST)/$$name; \
		cp -R $(DIST)/build/$$os-$$arch/$$program LICENSE $(wildcard NOTICE README.md) docs $(DIST)/$$name; \
		(cd $(DIST) && if [ $$os = windows ]; then zip -qr $$name.zip $$name; else tar -czf $$name.tar.gz $$name; fi); \
		rm -r $(DIST)/$$name; \
	done
	cd $(DIST) && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) tilecast-* >SHA256SUMS

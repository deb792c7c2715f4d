PAGE := services/v2xapp/internal/livemap/page
PAGE_LIBRARIES := leaflet/dist/leaflet.js leaflet/dist/leaflet.css mqtt/dist/mqtt.min.js
NPM_CI := npm ci --ignore-scripts --no-audit --no-fund --loglevel=error

.PHONY: page lint-page bench-page
build: page

page: $(PAGE)/static/lib/LICENSES.txt ## Fetch the live map's libraries from npm, for the build to embed

# Failure is no error: a binary without the libraries has the browser load them from a CDN.
$(PAGE)/static/lib/LICENSES.txt: $(PAGE)/package-lock.json
	@cd $(PAGE) && rm -rf static/lib && \
	if $(NPM_CI) --omit=dev --prefer-offline --fetch-retries=0 --fetch-timeout=20000; then \
		mkdir static/lib && cp $(addprefix node_modules/,$(PAGE_LIBRARIES)) static/lib && \
		cat node_modules/leaflet/LICENSE node_modules/mqtt/LICENSE.md > static/lib/LICENSES.txt; \
	else \
		echo "Leaflet and MQTT.js are not embedded: the live map will load them from a CDN." >&2; \
	fi

lint-page: ## Run ESLint and the TypeScript checker on the live map
	cd $(PAGE) && { test node_modules/typescript -nt package-lock.json || $(NPM_CI); }
	cd $(PAGE) && node_modules/.bin/eslint --max-warnings 0 . && node_modules/.bin/tsc --checkJs --noEmit --strict

bench-page: page ## Measure the live map's frame time with 2,000 vehicles, and its list with 670 and 6,700 events, in Chromium
	go test -tags platform -run '^$$' -bench "Frames|List" -benchtime 1x ./test/platform/page

version: "2"
run:
  build-tags: [platform]
  timeout: 15m
  allow-serial-runners: true
linters:
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nolintlint, revive, unconvert, usestdlibvars]
  settings:
    # Imports point down the table in docs/architecture.md. Each rule is a row:
    # it denies what the rule before denies, and that rule's own folders.
    depguard:
      rules:
        lab:
          files: ["${base-path}/internal/lab/**", "!$test"]
          deny: [
            &cmd {pkg: github.com/tilecast/tilecast/cmd},
            &test {pkg: github.com/tilecast/tilecast/test},
          ]
        services:
          files: ["${base-path}/services/**", "!$test"]
          deny: [
            *cmd, *test,
            &lab {pkg: github.com/tilecast/tilecast/internal/lab},
          ]
        source:
          files: ["${base-path}/internal/source/**", "!$test"]
          deny: [
            *cmd, *test, *lab,
            &services {pkg: github.com/tilecast/tilecast/services},
          ]
        commands:
          files: ["${base-path}/internal/vehicle/**", "${base-path}/internal/dissect/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services,
            &source {pkg: github.com/tilecast/tilecast/internal/source},
          ]
        service:
          files: ["${base-path}/internal/service/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source,
            &vehicle {pkg: github.com/tilecast/tilecast/internal/vehicle},
            &dissect {pkg: github.com/tilecast/tilecast/internal/dissect},
          ]
        libraries:
          files: ["${base-path}/pkg/obu/**", "${base-path}/pkg/client/**", "${base-path}/pkg/station/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect,
            &service {pkg: github.com/tilecast/tilecast/internal/service},
          ]
        station:
          files: ["${base-path}/internal/station/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect, *service,
            &obu {pkg: github.com/tilecast/tilecast/pkg/obu},
            &client {pkg: github.com/tilecast/tilecast/pkg/client},
            &station {pkg: github.com/tilecast/tilecast/pkg/station},
          ]
        roads:
          files: ["${base-path}/internal/roads/**", "${base-path}/internal/position/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect, *service, *obu, *client, *station,
            &station-internal {pkg: github.com/tilecast/tilecast/internal/station},
          ]
        wire:
          files: ["${base-path}/proto/**", "${base-path}/internal/wire/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect, *service, *obu, *client, *station, *station-internal,
            &roads {pkg: github.com/tilecast/tilecast/internal/roads},
            &position {pkg: github.com/tilecast/tilecast/internal/position},
          ]
        formats:
          files: ["${base-path}/pkg/its/**", "${base-path}/pkg/geonet/**", "${base-path}/pkg/btp/**", "${base-path}/pkg/quadkey/**", "${base-path}/pkg/geo/**", "${base-path}/internal/asn1/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect, *service, *obu, *client, *station, *station-internal, *roads, *position,
            &proto {pkg: github.com/tilecast/tilecast/proto},
            &wire {pkg: github.com/tilecast/tilecast/internal/wire},
          ]
        host:
          files: ["${base-path}/internal/host/**", "!$test"]
          deny: [
            *cmd, *test, *lab, *services, *source, *vehicle, *dissect, *service, *obu, *client, *station, *station-internal, *roads, *position, *proto, *wire,
            &its {pkg: github.com/tilecast/tilecast/pkg/its},
            &geonet {pkg: github.com/tilecast/tilecast/pkg/geonet},
            &btp {pkg: github.com/tilecast/tilecast/pkg/btp},
            &quadkey {pkg: github.com/tilecast/tilecast/pkg/quadkey},
            &geo {pkg: github.com/tilecast/tilecast/pkg/geo},
            &asn1 {pkg: github.com/tilecast/tilecast/internal/asn1},
          ]
        one-service:
          files: ["${base-path}/services/geoservice/**", "${base-path}/services/v2xapp/**", "${base-path}/services/stack/**", "${base-path}/services/broker/**", "!$test"]
          deny: # their internal packages are out of each other's reach already
            - pkg: github.com/tilecast/tilecast/services/edge$
            - pkg: github.com/tilecast/tilecast/services/geoservice$
            - pkg: github.com/tilecast/tilecast/services/v2xapp$
            - pkg: github.com/tilecast/tilecast/services/stack$
            - pkg: github.com/tilecast/tilecast/services/broker$
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]

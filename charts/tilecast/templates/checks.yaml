{{- /* Values that the schema admits one by one, but that cannot work together. */ -}}
{{- $v := .Values }}{{ $nats := include "tilecast.hasNATS" . -}}
{{- if not (regexMatch "^[a-z]" (include "tilecast.name" .)) }}
{{- fail "a Service's name must begin with a letter: rename the release, or set fullnameOverride" }}
{{- end }}
{{- if and (gt (int $v.stack.replicas) 1) (not $nats) }}
{{- fail "stack.replicas above 1 needs nats.enabled or nats.url, where a standby finds the live events" }}
{{- end }}
{{- if and (gt (int $v.broker.replicas) 1) (not $nats) (not $v.broker.external.url) }}
{{- fail "broker.replicas above 1 needs nats.enabled or nats.url, or only one replica's vehicles would be warned" }}
{{- end }}
{{- if and $v.nats.enabled (or $v.nats.url $v.nats.urlSecret) }}
{{- fail "nats.enabled starts a NATS, and nats.url or nats.urlSecret names another: choose one" }}
{{- end }}
{{- if and $v.radio.enabled (not $v.stack.position) }}
{{- fail "radio.enabled needs stack.position, the antenna's LAT,LON" }}
{{- end }}
{{- if and $v.tls.mutual (not (and $v.tls.secretName $v.tls.caKey)) }}
{{- fail "tls.mutual needs tls.secretName and tls.caKey" }}
{{- end }}
{{- if and $v.nats.tls (not (and $v.nats.enabled $v.tls.secretName $v.tls.caKey)) }}
{{- fail "nats.tls needs nats.enabled, tls.secretName and tls.caKey; for a NATS of your own, begin its URL with tls://" }}
{{- end }}
{{- $federation := or $v.federation.url $v.federation.urlSecret }}
{{- if and $federation (not $v.federation.region) }}
{{- fail "federation.url needs federation.region, the quadkeys that this edge serves" }}
{{- end }}
{{- if and $v.federation.region (not (or $federation $v.nats.url $v.nats.urlSecret)) }}
{{- fail "federation.region needs federation.url or nats.url, a NATS that the other edges reach too" }}
{{- end }}
